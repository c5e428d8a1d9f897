"""Each `decoder.model` is a module here, with its `DECODER`."""
