"""The paper at scale: Algorithm 1 on factored matrices, in pure NumPy. `ofu` is the learner."""
