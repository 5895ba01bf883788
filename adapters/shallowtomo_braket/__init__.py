"""The Amazon Braket adapter."""
