"""The Cirq adapter."""
