"""The program of a queue's job: it fetches the run's credentials, and then runs Dask's worker command.

python -m sojourn.cluster.launch.job_main [OPTIONS] WORKER_MODULE SCHEDULER [WORKER_OPTIONS]
"""

import argparse
import runpy
import sys

import dask

from sojourn.cluster.launch import job_credentials
from sojourn.cluster.launch.credentials import WorkerTls
from sojourn.cluster.launch.servers import WorkerWithoutHttp, host_facing, worker_config

# A site's own certificates would not be those of the scheduler.
_CERTIFICATE_FLAGS = ("--tls-ca-file", "--tls-cert", "--tls-key")
_ADDRESS_FLAGS = ("--interface", "--host", "--listen-address")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--credentials", metavar="DIGEST", help="Names the run's own credentials.")
    parser.add_argument("--credentials-file", action="append", default=[], help="Where they may be.")
    for flag in _CERTIFICATE_FLAGS:
        parser.add_argument(flag, metavar="PATH", help="The user's own file.")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    module, scheduler, *site_arguments = options.command

    dask.config.set(worker_config(_tls(options)))
    sys.argv[1:] = worker_arguments(scheduler, site_arguments)
    runpy.run_module(module, run_name="__main__", alter_sys=True)


def worker_arguments(scheduler: str, site_arguments: list[str]) -> list[str]:
    """What dask-jobqueue and the site ask for, but for what would open a port or change the credentials."""
    arguments = [scheduler]
    words = iter(site_arguments)
    for word in words:
        if word in _CERTIFICATE_FLAGS:
            next(words, None)
        elif word.partition("=")[0] not in _CERTIFICATE_FLAGS:
            arguments.append(word)
    if not any(word.partition("=")[0] in _ADDRESS_FLAGS for word in arguments):
        arguments += ["--host", host_facing(scheduler)]
    # The last value of an option wins.
    worker_class = f"{WorkerWithoutHttp.__module__}.{WorkerWithoutHttp.__name__}"
    protocol = scheduler.partition("://")[0]
    return [*arguments, "--protocol", protocol, "--no-dashboard", "--worker-class", worker_class]


def _tls(options: argparse.Namespace) -> WorkerTls:
    if options.credentials:
        return job_credentials.receive(options.credentials, options.credentials_file)
    if options.tls_cert:
        files = {"ca_file": options.tls_ca_file, "cert": options.tls_cert, "key": options.tls_key}
        return files | {"ciphers": dask.config.get("distributed.comm.tls.ciphers")}
    return None


if __name__ == "__main__":
    main()
