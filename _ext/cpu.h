/* Whether the processor and the operating system support AVX2 and FMA. */
#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
static int cpu_has_avx2(void) {
    const int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
    int basic[4], extended[4];
    __cpuid(basic, 1);
    if ((basic[2] & fma_osxsave_avx) != fma_osxsave_avx || (_xgetbv(0) & 6) != 6) return 0;
    __cpuidex(extended, 7, 0);
    return (extended[1] >> 5) & 1;
}
#elif defined(__GNUC__) && defined(__x86_64__)
static int cpu_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#else
static int cpu_has_avx2(void) { return 0; }
#endif
