/* A helper must be compiled into each of its callers, or the vector path would call portable code.
 * `flatten` on the caller is not enough: clang applies it to one level of calls only. */
#pragma once

#define INLINE static inline __attribute__((always_inline))
