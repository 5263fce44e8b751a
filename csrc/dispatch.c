#include "dispatch.h"

int clm_widest_variant(void) {
#ifdef CLM_X86
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? CLM_AVX512 : CLM_AVX2;
#endif
    return CLM_PORTABLE;
}
