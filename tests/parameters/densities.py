"""A variable's density and draws, without waiting for a compiler."""

import numpy as np
import pymc as pm

from crabbayes.compiler.lowering import Lowered


def logp(rv, value, given=None):
    """`given` has the values of other variables of the graph."""
    aliases = {one: pm.math.constant(np.array(x, float)) for one, x in (given or {}).items()}
    return Lowered([], [pm.logp(rv, np.array(value, float))], aliases, pack=False)(None)[0]


def draws(rv, count):
    """Of a variable whose arguments are numbers."""
    arguments = [one.data for one in rv.owner.op.dist_params(rv.owner)]
    return rv.owner.op.rng_fn(np.random.default_rng(1), *arguments, (count,))
