/* Whether the processor and the operating system support AVX2 and FMA.
 *
 * CPUID is read directly. The compilers' built-in test needs a symbol from their run-time
 * library, which some Clang toolchains do not link. */
#if defined(_MSC_VER) && defined(_M_X64) && !defined(_M_ARM64EC) && !defined(__clang__)
#include <intrin.h>
#define HAS_CPUID
static void read_cpuid(int leaf, unsigned *registers) { __cpuidex((int *)registers, leaf, 0); }
static unsigned saved_registers(void) { return (unsigned)_xgetbv(0); }
#elif (defined(__GNUC__) || defined(__clang__)) && defined(__x86_64__)
#define HAS_CPUID
static void read_cpuid(int leaf, unsigned *r) {
    __asm__ volatile("cpuid" : "=a"(r[0]), "=b"(r[1]), "=c"(r[2]), "=d"(r[3]) : "a"(leaf), "c"(0));
}
static unsigned saved_registers(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static int cpu_has_avx2(void) {
#ifdef HAS_CPUID
    enum { EAX, EBX, ECX, EDX };
    const unsigned fma_osxsave_avx = (1u << 12) | (1u << 27) | (1u << 28);
    const unsigned avx2 = 1u << 5, xmm_and_ymm = 6;
    unsigned r[4];
    read_cpuid(0, r);
    if (r[EAX] < 7) return 0; /* the highest leaf */
    read_cpuid(1, r);
    /* Without OSXSAVE, asking which registers the system saves is an illegal instruction. */
    if ((r[ECX] & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    if ((saved_registers() & xmm_and_ymm) != xmm_and_ymm) return 0;
    read_cpuid(7, r);
    return (r[EBX] & avx2) != 0;
#else
    return 0;
#endif
}
