"""Sets a config's answers beside those of a running server of any make.

`checks` lists what to ask, and judges each reply. `client` sends the queries, at a set rate, and
`replies` reads what comes back.
"""
