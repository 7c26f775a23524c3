"""Runs the cuda backend on the real CuPy, with its calls to the driver answered in this process.

CuPy checks every argument and compiles every kernel, its own too. No kernel executes, so results
mean nothing. This is a script: CuPy's modules bind those calls as they are first imported.
"""

import collections
import ctypes as c
import importlib
import os
import re
import warnings

import numpy as np
from cupy_backends.cuda.api import driver, runtime

_TYPES = {"int": c.c_int, "unsigned int": c.c_uint, "PyObject *": c.py_object}
_ATTRIBUTES = {
    75: 8,  # the compute capability
    76: 6,
    runtime.cudaDevAttrMultiProcessorCount: 2,
    runtime.cudaDevAttrMaxSharedMemoryPerBlock: 48 * 1024,
    runtime.cudaDevAttrMaxGridDimX: 2**31 - 1,
}
_alive, calls = [], collections.Counter()  # of launches, copies and waits


def _allocate(size, *_):
    _alive.append(np.zeros(size + 512, np.uint8))
    return _alive[-1].ctypes.data + 255 & -256


def _copy(target, source, size, *_):
    calls["copies"] += 1
    c.memmove(target, source, size)


def _fill(target, value, size, *_):
    c.memset(target, value, size)


_ANSWERS = {
    **dict.fromkeys(("malloc", "hostAlloc"), _allocate),
    **dict.fromkeys(("memcpy", "memcpyAsync"), _copy),
    **dict.fromkeys(("memset", "memsetAsync"), _fill),
    **dict.fromkeys(("runtimeGetVersion", "driverGetVersion"), lambda *_: 13_000),
    **dict.fromkeys(
        """getDeviceCount ctxGetCurrent moduleLoadData moduleGetFunction
        eventCreateWithFlags""".split(),
        lambda *_: 1,
    ),
    **dict.fromkeys(
        ("getDevice", "streamIsCapturing", "eventQuery", "pointerGetMemoryType"), lambda *_: 0
    ),
    **dict.fromkeys(
        "_ensure_context setDevice free freeHost eventRecord eventDestroy moduleUnload".split(),
        lambda *_: None,
    ),
    **dict.fromkeys(
        ("eventSynchronize", "streamSynchronize", "deviceSynchronize"),
        lambda *_: calls.update(["waits"]),
    ),
    "getDeviceProperties": lambda *_: {"warpSize": 32},
    "memGetInfo": lambda *_: (2**33, 2**33),
    "deviceGetAttribute": lambda key, *_: _ATTRIBUTES.get(key, 1024),
    "funcGetAttribute": lambda key, *_: (
        48 * 1024 if key == driver.CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES else 1024
    ),
    "launchKernel": lambda *_: calls.update(["launches"]),
}


def _answer_in_place_of(module):
    """Replace functions both for Python and in the table that Cython's modules import."""
    name_of, wrap = c.pythonapi.PyCapsule_GetName, c.pythonapi.PyCapsule_New
    name_of.restype, name_of.argtypes = c.c_char_p, [c.py_object]
    wrap.restype, wrap.argtypes = c.py_object, [c.c_void_p, c.c_char_p, c.c_void_p]
    for name in _ANSWERS.keys() & module.__pyx_capi__.keys():
        signature = name_of(module.__pyx_capi__[name])
        result, listed = re.fullmatch(r"(.*?) ?\((.*)\)", signature.decode()).groups()
        kinds = [result, *re.sub(r" __pyx\w+", "", listed).split(", ")]
        kinds = [_TYPES.get(kind, c.c_ssize_t) for kind in kinds if kind != "void"]
        _alive.extend([signature, callback := c.PYFUNCTYPE(*kinds)(_ANSWERS[name])])
        module.__pyx_capi__[name] = wrap(c.cast(callback, c.c_void_p), signature, None)
        setattr(module, name, _ANSWERS[name])


def start():
    """Return CuPy and gpucari, with the steps replaced that would notice that nothing runs."""
    for module in (runtime, driver):
        _answer_in_place_of(module)
    cupy, gpucari = importlib.import_module("cupy"), importlib.import_module("gpucari")
    backend = importlib.import_module("gpucari._backends.cuda")
    backend.device._PROOF_LABELS = 0
    importlib.import_module("cupy.cuda.thrust").sort = lambda *_: None  # it has its own runtime
    names, sides = importlib.import_module("gpucari._inputs.names"), backend.sides
    renumber, distinct, bounds = sides.CodedSide.without_gaps, names._distinct, sides._bounds
    names._distinct = lambda *arguments: (distinct(*arguments), np.arange(3))[1]
    sides.CodedSide.without_gaps = lambda *arguments: renumber(*arguments)._replace(k=3)
    sides._bounds = lambda *arguments, **keywords: (bounds(*arguments, **keywords), (0, 4))[1]
    return cupy, gpucari


def main():
    cupy, gpucari = start()
    backend = gpucari._backends.cuda
    host = (np.arange(1200) % 3).reshape(4, 300).astype(np.uint8)
    batch, metrics = cupy.asarray(host), ["ari", "ami", "misclassification"]
    lazy = gpucari.simulate.perturb(host[0], 0.5, 4, rng=0, lazy=True)
    for b in (host, lazy, batch, cupy.asarray(host.T.copy()).T, batch.astype("f4"), list(batch)):
        assert gpucari.score(host[0], b, metrics)["ari"].shape == (4,)
    assert gpucari.ari(batch[0], batch, ignore=0).shape == (4,)
    assert gpucari.pairwise(batch, metric="nmi").shape == (4, 4)
    assert gpucari.permutation_test(batch[0], batch[1], "ari", n_resamples=9).pvalue.shape == ()
    assert gpucari.contingency_table(batch[0], batch).shape[0] == 4
    assert gpucari.align(batch[0], batch).shape == batch.shape

    # A matrix product needs cuBLAS and a GPU, so NumPy's stands in. All else in a fit is CuPy's.
    cupy.matmul = lambda a, b: cupy.asarray(a.get() @ b.get())
    tables = gpucari.simulate.gaussian_lbm((12, 8), [[1, 0], [0, 1]], size=2, rng=0)[0]
    loop = importlib.import_module("gpucari.cluster._em.memberships")
    loop._fill_empty_clusters = lambda own, _: own.sum(axis=2).get()  # it would read garbage
    with warnings.catch_warnings(action="ignore"):
        fits = gpucari.cluster.GaussianLBM(n_init=2, max_iter=1).fit_batch(cupy.asarray(tables))
    assert fits.row_labels_.shape == (2, 12)

    # The ways that only a kernel's findings would lead to.
    pending = backend.summarize(batch[:1], batch, gpucari._record.OPTIONAL)
    pending.record.set(np.full(pending.record.shape, gpucari._record.PASSED_OVER))
    assert pending.get().shape[1] == 4
    assert backend.device.columns_on_host(pending.record, slice(1, 3)).shape[1] == 2
    backend.small_codes = lambda *_: None
    assert gpucari.ari(batch[0], batch.astype("f4"), ignore=0, drop_missing=True).shape == (4,)
    print(calls["launches"], flush=True)
    os._exit(0)  # CuPy would free its memory after the answers are gone


if __name__ == "__main__":
    main()
