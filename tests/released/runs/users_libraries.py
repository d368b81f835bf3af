"""More of a user's code, which must never change either. It imports late, so that no library's version is stored."""


def t_test(x):
    from scipy import stats

    return stats.ttest_1samp(x, 0)


def interval(x):
    import pandas

    return pandas.Interval(x.min(), x.max())


def jittered(x):
    import random

    return x.mean() - random.random(), x.mean() + 1
