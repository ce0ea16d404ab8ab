"""Random numbers: keyed streams, and the binomial, Poisson and hypergeometric draws made from them."""
