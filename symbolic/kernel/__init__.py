"""The trusted core. Only its checks grant `certified`, `global_certified` or `proved`.

It rebuilds every inequality from the problem, and uses no float, no solver and no guessing.
"""
