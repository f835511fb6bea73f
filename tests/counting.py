"""A communicator that counts the bytes that a rank receives."""

import pickle

from mpi4py import MPI


def _counted(name):
    def method(self, *arguments, **options):
        result = getattr(MPI.Intracomm, name)(self, *arguments, **options)
        self.pickled += len(pickle.dumps(result))
        self.calls += (name,)
        return result

    return method


class Counting(MPI.Intracomm):
    """It sees what our own code sends, and not what DOLFINx and PETSc do."""

    pickled = exchanged = 0
    calls = ()  # of the pickling methods
    alltoall, allgather, bcast, gather, scatter = map(
        _counted, ("alltoall", "allgather", "bcast", "gather", "scatter")
    )

    def Alltoallv(self, outgoing, incoming):
        self.exchanged += incoming[0].nbytes
        return super().Alltoallv(outgoing, incoming)
