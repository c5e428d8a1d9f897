"""How often the intervals of a listening test hold the true word error rate.

Made-up listeners transcribe texts of six words. Each listener and each text moves the log odds of
an error by a normal draw, about a true rate of 50%. Each row is 400 tests. The last column is for
an interval that resamples answers as if they were independent.
"""

import numpy as np

from calibration.intervals import interval_of_crossed_share, interval_of_share

TESTS, WORDS = 400, 6
SIZES = ((3, 30), (5, 30), (12, 30), (12, 60))
SPREADS = {"texts differ most": (0.3, 1.0), "listeners differ most": (1.0, 0.3)}


def row(listeners, texts, case):
    random = np.random.default_rng(0)
    who, what = np.indices((listeners, texts)).reshape(2, -1)
    crossed, plain = [], []
    for _ in range(TESTS):
        of_listeners, of_texts = map(random.normal, (0, 0), SPREADS[case], (listeners, texts))
        errors = random.binomial(WORDS, 1 / (1 + np.exp(of_listeners[who] + of_texts[what])))
        counts = np.c_[errors, np.full(len(errors), WORDS)]
        crossed.append(interval_of_crossed_share(counts, who, what))
        plain.append(interval_of_share(counts))
    return {
        "Listeners": str(listeners),
        "Texts": str(texts),
        "Case": case,
        "Holds the truth": coverage(crossed),
        "Width, points": f"{100 * np.ptp(crossed, axis=1).mean():.0f}",
        "If answers were independent": coverage(plain),
    }


def coverage(intervals):
    return f"{np.mean([low <= 0.5 <= high for low, high in intervals]):.0%}"


def table() -> list[dict[str, str]]:
    return [row(*size, case) for case in SPREADS for size in SIZES]
