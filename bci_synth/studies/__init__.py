"""Published speech-decoding analyses, for your own recordings. See docs/how-to/studies.md."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
