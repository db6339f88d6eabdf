from pepaqn.markov import precompile
from pepaqn.runtime import jit


def test_the_chain_is_one_that_takes_the_kernels_of_large_chains(monkeypatch):
    used, usual = set(), jit._run_compiled
    monkeypatch.setenv("PEPAQN_JIT", "always")
    monkeypatch.setattr(jit, "_run_compiled", lambda kernel, given: used.add(kernel.__name__) or usual(kernel, given))
    precompile.main()
    assert used >= {"_descend", "_push", "_merge", "_relax_blocks", "_record", "_gather"}
