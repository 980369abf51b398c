/* What keeps libunwind from the program's descriptors, from the loader's locks, and from trusting
 * what it has learnt about a library that is gone. It stands in for pipe2 and dl_iterate_phdr while
 * a thread is confined, and passes them on at all other times. */
#pragma once

#include "liballoc/base/compiler.h"

#define UNW_LOCAL_ONLY
#include <libunwind.h>

struct confinement {
    bool is_on;
    uintptr_t frame;         /* of libunwind's caller */
    uintptr_t readable_page; /* the last that was tested during this call, or 0 */
};

extern INTERNAL THREAD_LOCAL struct confinement confinement;

/* On around every call of libunwind that unwinds or sets it up. */
ALWAYS_INLINE void confine(bool is_on)
{
    confinement = (struct confinement){is_on, (uintptr_t)__builtin_frame_address(0), 0};
}

/* In place of libunwind's own accessor, which tests addresses by writing them to its pipe. */
int confined_access(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int is_write,
                    void *context);

/* For a block that the loader frees. False if libunwind can no longer be trusted. */
bool confinement_note_loader_free(const void *block);
