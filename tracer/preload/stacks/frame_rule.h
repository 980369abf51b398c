/* How to get from a frame to its caller's, for frames of the usual shapes. It is learnt by letting
 * libunwind step out of an imaginary frame, whose registers and memory show where each result came
 * from. So no real stack is read, and the rule holds for every frame at that return address. */
#pragma once

#define UNW_LOCAL_ONLY
#include <libunwind.h>
#include <stdbool.h>
#include <stdint.h>

enum frame_kind {
    FRAME_UNUSUAL, /* a signal's, a realigned or a huge one, or one with no unwind table */
    FRAME_OUTERMOST,
    FRAME_FROM_STACK_POINTER,
    FRAME_FROM_FRAME_POINTER,
};

/* The return address is the word just below the caller's stack pointer. */
struct frame_rule {
    uint8_t kind;                /* enum frame_kind */
    uint8_t saved_frame_pointer; /* words below the caller's stack pointer; 0 if it is unchanged */
    uint16_t words;              /* from the kind's register up to the caller's stack pointer */
};

struct stepper {
    __typeof__(unw_init_local) *init_local;
    __typeof__(unw_get_reg) *get_reg;
    __typeof__(unw_reg_states_iterate) *each_state;
    __typeof__(unw_apply_reg_state) *apply_state;
};

/* libunwind's reads must go through frame_rule_read. On aarch64 every frame is unusual. */
struct frame_rule frame_rule_learn(const struct stepper *stepper, uintptr_t return_address);

/* False if the address is not in the imaginary frame. */
bool frame_rule_read(uintptr_t address, uintptr_t *value);
