"""Size bias: a subject with value x is seen with probability w(x) dF(x) / W, for a known weight w."""
