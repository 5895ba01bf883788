"""The PennyLane adapter."""
