/* The file of a file heap, version 1. docs/pools-and-file-heaps.md describes it for other readers.
 *
 * All that counts is in sealed words: the heap's end, the root, and each block's size and state.
 * Every change takes effect through one store of such a word, and each leaves a valid heap, so a
 * process may die between any two instructions. Everything else in the file is scratch, which is
 * never trusted and is rebuilt by the next writer. */
#pragma once

#include "liballoc/base/compiler.h"

#include <stdatomic.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the file is little-endian");

#define FILE_HEAP_MAGIC "\x89LAHEAP\n"

enum {
    FILE_HEAP_VERSION = 1,
    FILE_HEAP_UNIT = 16,
    SEALED_VALUE_BITS = 40,
    RECORD_IN_USE = 1 /* in a record's value, beside its size */
};

#define SEALED_VALUE_END ((uint64_t)1 << SEALED_VALUE_BITS)

/* A value, and above it a check of that value and of the word's place in the file. */
typedef _Atomic uint64_t sealed_word;

struct file_header {
    char magic[8];
    uint32_t version;
    uint32_t unused;
    sealed_word end; /* of the last record; the file may be longer */
    sealed_word root;
    uint64_t reserved[4];
};

/* Records follow the header with no gaps. */
struct record {
    sealed_word size;     /* in bytes, with these two words */
    uint64_t size_before; /* scratch: of the record that ends here, or 0 */
    /* The payload starts here. In a free record, scratch: its neighbours in a list, or 0. */
    uint64_t next, previous;
};

#define FIRST_RECORD sizeof(struct file_header)
#define RECORD_HEADER offsetof(struct record, next)
#define LEAST_RECORD sizeof(struct record)

ALWAYS_INLINE uint64_t seal(uint64_t value, uint64_t place)
{
    const uint64_t multiplier = 0x9e3779b97f4a7c15;
    uint64_t check = (place * multiplier + value) * multiplier;
    check = (check ^ check >> 32) * multiplier;
    return (check & -SEALED_VALUE_END) | value;
}

/* Relaxed: threads are ordered by the heap's lock, and processes by the file's. */
ALWAYS_INLINE uint64_t sealed_value(const sealed_word *word)
{
    return atomic_load_explicit(word, memory_order_relaxed) % SEALED_VALUE_END;
}

ALWAYS_INLINE bool is_sealed(const void *file, const sealed_word *word)
{
    return atomic_load_explicit(word, memory_order_relaxed) ==
           seal(sealed_value(word), distance(file, word));
}

/* A kill acts as a signal does, so only the compiler could move other stores across this one. */
ALWAYS_INLINE void commit(const void *file, sealed_word *word, uint64_t value)
{
    atomic_signal_fence(memory_order_seq_cst);
    atomic_store_explicit(word, seal(value, distance(file, word)), memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst);
}

ALWAYS_INLINE struct record *record_at(const struct file_header *file, uint64_t place)
{
    return (struct record *)((uintptr_t)file + place);
}

ALWAYS_INLINE uint64_t record_size(const struct record *record)
{
    return sealed_value(&record->size) & ~(uint64_t)RECORD_IN_USE;
}

ALWAYS_INLINE bool record_is_in_use(const struct record *record)
{
    return sealed_value(&record->size) & RECORD_IN_USE;
}

/* Why a call failed. A cause of 0 means that it did not. */
struct failure {
    int cause; /* for errno */
    const char *text;
};

/* Lays out an empty heap of this size in zeroed memory. */
void format_empty_heap(struct file_header *file, uint64_t size);

/* Checks all that counts in a file of this length, and writes nothing. */
struct failure format_check(const struct file_header *file, uint64_t length);

/* Whether a sound record starts here, in a heap whose header is sound. Any place may be asked. */
bool format_has_record(const struct file_header *file, uint64_t place);
