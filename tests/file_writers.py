"""Named arrays, saved in each binary format as its usual library saves them."""

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat


def hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **options)


def mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.ascontiguousarray(np.atleast_2d(values).T)
            if values.dtype.kind == "c":
                values = values.view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def tdms(path, arrays, **properties):
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("g", *each, properties) for each in arrays.items()])


def npz(path, arrays, save=np.savez):
    with path.open("wb") as file:
        save(file, **arrays)


def structured(path, arrays):
    with path.open("wb") as file:
        np.save(file, np.rec.fromarrays(list(arrays.values()), names=list(arrays)))


MATRICES = {
    "npz": npz,
    "compressed npz": lambda path, arrays: npz(path, arrays, np.savez_compressed),
    "hdf5": hdf5,
    "mat": lambda path, arrays: savemat(str(path), arrays, appendmat=False),
    "mat 7.3": mat73,
}
WRITERS = MATRICES | {
    "structured npy": structured,
    "tdms": tdms,
    "parquet": lambda path, arrays: pq.write_table(pa.table(arrays), path),
}
