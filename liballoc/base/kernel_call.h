/* System calls that bypass libc. Any of its functions can be wrapped by another library, which may
 * allocate there or may not have started yet. */
#pragma once

#include "liballoc/base/compiler.h"

#include <errno.h>
#include <sys/syscall.h>

#if defined(__x86_64__)
ALWAYS_INLINE long kernel_enter(long number, const uintptr_t argument[6])
{
    register uintptr_t fourth __asm__("r10") = argument[3];
    register uintptr_t fifth __asm__("r8") = argument[4];
    register uintptr_t sixth __asm__("r9") = argument[5];
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(argument[0]), "S"(argument[1]), "d"(argument[2]), "r"(fourth),
                       "r"(fifth), "r"(sixth)
                     : "rcx", "r11", "memory");
    return number;
}
#elif defined(__aarch64__)
ALWAYS_INLINE long kernel_enter(long number, const uintptr_t argument[6])
{
    register long call __asm__("x8") = number;
    register uintptr_t first __asm__("x0") = argument[0];
    register uintptr_t second __asm__("x1") = argument[1];
    register uintptr_t third __asm__("x2") = argument[2];
    register uintptr_t fourth __asm__("x3") = argument[3];
    register uintptr_t fifth __asm__("x4") = argument[4];
    register uintptr_t sixth __asm__("x5") = argument[5];
    __asm__ volatile("svc 0"
                     : "+r"(first)
                     : "r"(call), "r"(second), "r"(third), "r"(fourth), "r"(fifth), "r"(sixth)
                     : "memory");
    return (long)first;
}
#else
#error "liballoc runs on x86-64 and aarch64"
#endif

/* Takes up to six integers. Returns the result, or minus the cause; errno is left alone. */
#define kernel_call(name, ...) kernel_enter(SYS_##name, (const uintptr_t[6]){__VA_ARGS__})
