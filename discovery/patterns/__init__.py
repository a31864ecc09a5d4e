"""Patterns across N: the file, the mining of certificates, and the test of a conjecture."""
