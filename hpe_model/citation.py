"""The paper, as `bibtex=True` prints it."""

CITATION = """@article{monteiro2013iteration,
  author  = {Monteiro, Renato D. C. and Svaiter, Benar F.},
  title   = {Iteration-complexity of block-decomposition algorithms and the alternating direction method of multipliers},
  journal = {SIAM Journal on Optimization},
  volume  = {23},
  number  = {1},
  year    = {2013}
}"""  # noqa: E501
