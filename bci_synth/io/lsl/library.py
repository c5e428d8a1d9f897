"""pylsl, or a message that says how to get the library behind it."""

from corpora.errors import InputError

GET_LIBLSL = (
    "Install liblsl 1.17.7 or later (conda install -c conda-forge liblsl, or from "
    "github.com/sccn/liblsl/releases), and set PYLSL_LIB to its file."
)

try:
    import pylsl
except (RuntimeError, OSError, AttributeError) as error:  # absent, foreign, or without a function
    raise InputError(
        "Live streams need liblsl, which cannot be loaded here. pylsl brings none for ARM Linux, "
        f"or for glibc before 2.35. {GET_LIBLSL}"
    ) from error

__all__ = ["GET_LIBLSL", "pylsl"]
