"""The method `egn`: the Exchangeable Gamma-Normal model and its Tobit extension.

Courbariaux, Barbillon, Perreault and Parent, "Post-processing multi-ensemble temperature and
precipitation forecasts through an Exchangeable Gamma Normal model and its Tobit extension",
arXiv:1804.09233. Sections, equations and algorithms cited in this folder are that paper's.

| In the paper                                   | Module                      |
|------------------------------------------------|-----------------------------|
| Section 2, equation 3: exchangeable members    | `rank_tests`, `splits`      |
| Section 3.1, equation 4: the model             | `gamma_normal`, `summary`   |
| Section 3.2, algorithm 1, appendix A: EM       | `em`                        |
| Section 3.3, proposition 1: the forecast       | `gamma_normal`              |
| Section 4.1, equation 6: the Tobit model       | `tobit`                     |
| Section 4.2: the power transform               | `power`                     |
| Algorithm 2: stochastic EM                     | `sem`                       |
| Algorithm 3, equation 7: the Gibbs sampler     | `gibbs`, `truncated`        |
| Section 4.3: the precipitation forecast        | `tobit`, `mixture`          |

`model` fits one series with these, and `special` holds fast special functions. A docstring says so
where the code departs from the paper, and docs/method.md lists all departures.
"""
