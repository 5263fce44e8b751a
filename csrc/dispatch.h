/* The choice of instruction set, made at run time. */
#ifndef CLM_DISPATCH_H
#define CLM_DISPATCH_H

enum { CLM_PORTABLE, CLM_AVX2, CLM_AVX512 };

/* The widest variant that this processor runs. It runs every narrower one too. */
int clm_widest_variant(void);

/* DECLARE_VARIANTS(type, name) declares the table of loops that each variant exports as
 * VARIANT(name), and a function name(variant) that returns one of them. */
#ifdef CLM_X86
#define DECLARE_VARIANTS(type, name)                                                              \
    extern const type name##_portable, name##_avx2, name##_avx512;                                \
    static inline const type *name(int variant) {                                                 \
        return variant == CLM_AVX512 ? &name##_avx512                                             \
               : variant == CLM_AVX2 ? &name##_avx2                                               \
                                     : &name##_portable;                                          \
    }
#else
#define DECLARE_VARIANTS(type, name)                                                              \
    extern const type name##_portable;                                                            \
    static inline const type *name(int variant) {                                                 \
        (void)variant;                                                                            \
        return &name##_portable;                                                                  \
    }
#endif

#endif
