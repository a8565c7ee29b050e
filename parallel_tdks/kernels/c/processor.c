/* The instruction sets that this processor has. */
#define Py_LIMITED_API 0x030b0000
#include <Python.h>

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_processor", NULL, -1, NULL};

PyMODINIT_FUNC PyInit__processor(void)
{
    int avx2 = 0, avx512 = 0;
#ifdef __x86_64__
    avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    avx512 = avx2 && __builtin_cpu_supports("avx512f");
#endif
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddIntConstant(module, "avx2", avx2) < 0 ||
                   PyModule_AddIntConstant(module, "avx512", avx512) < 0 ||
                   PyModule_AddIntConstant(module, "portable", 1) < 0))
        Py_CLEAR(module);
    return module;
}
