"""What the processor can run."""


cdef extern from "cpu.h":
    bint cpu_has_avx2()


def supports_avx2():
    return cpu_has_avx2()
