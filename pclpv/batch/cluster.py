"""The same jobs on a Dask cluster. Its workers need pclpv installed, and no access to our disk."""

from collections.abc import Iterable, Iterator
from itertools import islice

from pclpv.base.errors import Place
from pclpv.batch.jobs import Job, Result, failure, run_job


def run_on_cluster(jobs: Iterable[Job], address: str) -> Iterator[tuple[Job, Result]]:
    try:
        import distributed
    except ImportError:
        raise Place("--scheduler").error("Dask is not installed", "Install pclpv with its extra 'cluster'.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise Place("--scheduler").error(
            f"this is not an address ({error})", "Write it like tcp://host:8786."
        ) from None
    with client:
        waiting = iter(jobs)
        running: dict[object, Job] = {}
        completions = distributed.as_completed(loop=client.loop)

        def top_up() -> None:
            """A few jobs per thread keep the cluster busy and our memory flat."""
            for job in islice(waiting, max(0, 2 * sum(client.nthreads().values()) + 2 - len(running))):
                future = client.submit(run_job, job, pure=False)
                running[future.key] = job
                completions.add(future)

        top_up()
        for future in completions:
            job = running.pop(future.key)
            try:
                result = future.result()  # the scheduler reruns a job whose worker was lost
            except Exception as error:
                result = failure(
                    job.document["name"], f"The cluster could not run the job: {type(error).__name__}: {error}"
                )
            future.release()
            yield job, result
            if client.status != "running":
                raise ConnectionError(
                    f"the scheduler at {address} went away; finished designs are kept, so run it again"
                )
            top_up()
