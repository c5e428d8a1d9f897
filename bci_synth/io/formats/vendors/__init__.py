"""The readers of makers' formats that take more than a library's adapter."""
