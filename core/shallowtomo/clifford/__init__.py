"""Bit-packed Paulis, Clifford circuits and tableaux, their sampling and their synthesis."""
