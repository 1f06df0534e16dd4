"""The tag reads that other programs write."""
