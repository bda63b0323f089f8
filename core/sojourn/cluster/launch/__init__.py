"""Starts what a cluster file describes, and stops it again.

For every kind but a running scheduler, the scheduler runs in this process (scheduler.py), and all
connections use mutual TLS (credentials.py). deployment.py puts the parts together.

                        local and SSH workers       jobs of a batch queue
    kept running by     processes.py                queue_jobs.py, through queue_commands.py
    command                                         job_script.py
    credentials         on standard input           job_credentials.py
    program             worker_main.py              job_main.py
"""
