"""The Qiskit adapter."""
