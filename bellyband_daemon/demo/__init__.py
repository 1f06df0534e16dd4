"""The whole product in one process, on loopback, with simulated patients."""
