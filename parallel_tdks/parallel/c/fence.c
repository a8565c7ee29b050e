/* A full memory fence, which Python has no word for. */
#define Py_LIMITED_API 0x030b0000
#include <Python.h>

static PyObject *fence(PyObject *module, PyObject *nothing)
{
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    return Py_BuildValue("");
}

static PyMethodDef functions[] = {{"fence", fence, METH_NOARGS, NULL}, {NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_fence", NULL, -1, functions};

PyMODINIT_FUNC PyInit__fence(void) { return PyModule_Create(&definition); }
