"""Run, submit and watch: the work on a store."""
