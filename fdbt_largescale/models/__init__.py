"""What is read from a pyMOR model without any solve: its matrices, ports and coordinates."""
