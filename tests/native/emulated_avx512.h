// Included ahead of the kernel, this makes it take its AVX-512 branch on a processor with AVX2. The
// compiler splits the 64-byte vectors, and SIMDe stands in for the intrinsics.
#pragma once

#include <immintrin.h>
#include <simde/x86/avx512/abs.h>
#include <simde/x86/avx512/cmp.h>
#include <simde/x86/avx512/cmpge.h>
#include <simde/x86/avx512/dpwssd.h>
#include <simde/x86/avx512/fmadd.h>
#include <simde/x86/avx512/mulhrs.h>

#define __AVX512VNNI__ 1
#define __m512i simde__m512i
#define _mm512_abs_epi16 simde_mm512_abs_epi16
#undef _mm512_cmp_pd_mask
#define _mm512_cmp_pd_mask simde_mm512_cmp_pd_mask
#undef _mm512_cmp_ps_mask
#define _mm512_cmp_ps_mask simde_mm512_cmp_ps_mask
#undef _mm512_cmpge_epi16_mask
#define _mm512_cmpge_epi16_mask simde_mm512_cmpge_epi16_mask
#define _mm512_fmadd_pd simde_mm512_fmadd_pd
#define _mm512_fmadd_ps simde_mm512_fmadd_ps
#define _mm512_mulhrs_epi16 simde_mm512_mulhrs_epi16

// Debian 12's SIMDe lacks these.
#define _mm512_maskz_cvtepi16_epi32(full, v) __builtin_convertvector(Vec<int16_t, 16>(v), Ints)
#define _mm512_maskz_cvtepi32_ps(full, v) __builtin_convertvector(v, Floats)
#define _mm512_maskz_cvtps_pd(full, v) __builtin_convertvector(v, Doubles)
#define _mm512_kunpackd(high, low) (uint64_t(high) << 32 | uint32_t(low))

// The branch's one line of assembly, in add_pairs(a, b, c).
#define asm(...) c = Ints(simde_mm512_dpwssd_epi32(__m512i(c), __m512i(a), __m512i(b)))
#include "vectors/simd.h"
#undef asm
