"""Signal methods: array in, array out, one file per method."""
