"""Finds the mistakes in a plan that would otherwise leave it looking fine.

Python only prints, or says nothing, when a coroutine is never awaited or when a task, callback or
thread raises. The check inside it has then not been made, so each of these makes the run an error.
"""

# Threads whose names begin with this serve the operator or the factory, and are no part of a run.
SERVICE_THREAD = "hilbench-service"
