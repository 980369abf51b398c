/* RELAY(name, chooser) exports `name`. It calls `chooser` with the first six arguments, and jumps
 * with all of them to the function that this returns. That one then finds the stack and the return
 * address as the caller left them, which C cannot promise. */
#pragma once

#include <stdint.h>

#if defined(__x86_64__)

#define RELAY_BODY(chooser)                                                                        \
    "endbr64\n"                                                                                    \
    "sub $56, %rsp; .cfi_adjust_cfa_offset 56\n"                                                   \
    "mov %rdi, (%rsp); mov %rsi, 8(%rsp); mov %rdx, 16(%rsp); mov %rcx, 24(%rsp)\n"                \
    "mov %r8, 32(%rsp); mov %r9, 40(%rsp); mov %rax, 48(%rsp)\n"                                   \
    "call " #chooser "; mov %rax, %r11\n"                                                          \
    "mov (%rsp), %rdi; mov 8(%rsp), %rsi; mov 16(%rsp), %rdx; mov 24(%rsp), %rcx\n"                \
    "mov 32(%rsp), %r8; mov 40(%rsp), %r9; mov 48(%rsp), %rax\n"                                   \
    "add $56, %rsp; .cfi_adjust_cfa_offset -56\n"                                                  \
    "jmp *%r11\n"

#else

#define RELAY_BODY(chooser)                                                                        \
    "hint 34\n" /* bti c */                                                                        \
    "stp x29, x30, [sp, -80]!; .cfi_adjust_cfa_offset 80; .cfi_rel_offset x30, 8\n"                \
    "stp x0, x1, [sp, 16]; stp x2, x3, [sp, 32]; stp x4, x5, [sp, 48]; stp x6, x7, [sp, 64]\n"     \
    "bl " #chooser "; mov x16, x0\n"                                                               \
    "ldp x0, x1, [sp, 16]; ldp x2, x3, [sp, 32]; ldp x4, x5, [sp, 48]; ldp x6, x7, [sp, 64]\n"     \
    "ldp x29, x30, [sp], 80; .cfi_adjust_cfa_offset -80; .cfi_restore x30\n"                       \
    "br x16\n"

#endif

/* For the chooser, which only the assembler names. */
#define RELAY_CHOOSER __attribute__((used, visibility("hidden")))

// clang-format off
#define RELAY(name, chooser)                                                                       \
    __asm__(".pushsection .text; .p2align 4; .globl " #name "; .type " #name ", %function\n"       \
            #name ": .cfi_startproc\n"                                                             \
            RELAY_BODY(chooser)                                                                    \
            ".cfi_endproc; .size " #name ", . - " #name "; .popsection")
// clang-format on
