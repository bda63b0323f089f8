"""A fleet's log of outages, as the repair models and `sojourn fit` share it.

`reading/` turns a file into the outages within an observation window; it imports pandas, so import it late.
`rates` and `fitted_model` estimate the models' parameters from that window. A model declares
`parameter.LOG`, and gets a `LoggedFleet`. `replay` has the kernels that play its outages through a queue.
"""
