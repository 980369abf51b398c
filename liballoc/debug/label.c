#include "liballoc/debug/label.h"

#include "liballoc/base/os.h"

#include <string.h>

/* Neither is text, zero or -1, and eight of either make an address that faults. */
enum {
    CANARY_BYTE = 0xcb,
    POISON_BYTE = 0xdf
};

/* Filling a larger block could cost far more memory than the program ever touched. Its whole pages
 * go back to the kernel instead, and zero is their poison. */
#define LARGEST_FILLED (16 * MIB)

static uint32_t check_of(const struct label *label)
{
    const uint64_t multiplier = 0x9e3779b97f4a7c15;
    uint64_t sites = (uint64_t)label->allocated_at << 32 | label->freed_at;
    uint64_t shape = (uint64_t)label->alignment_bits << 16 | label->is_guarded;
    uint64_t mixed = ((uintptr_t)label ^ label->size) * multiplier + sites;
    return (uint32_t)(((mixed ^ mixed >> 32) * multiplier + shape) * multiplier >> 32);
}

static size_t guarded_canary_length(const struct label *label)
{
    return round_up(label->size, label_alignment(label)) - label->size;
}

void label_seal(void *block)
{
    struct label *label = label_of(block);
    label->check = check_of(label);
    __builtin_memset(label->canary, CANARY_BYTE, sizeof label->canary);
    if (unlikely(label->is_guarded))
        memset((char *)block + label->size, CANARY_BYTE, guarded_canary_length(label));
    else
        __builtin_memset((char *)block + label->size, CANARY_BYTE, REAR_CANARY);
}

bool label_is_intact(const void *block)
{
    return label_of(block)->check == check_of(label_of(block));
}

ALWAYS_INLINE const char *first_other_than(unsigned char value, const void *start, size_t length)
{
    const char *bytes = start;
    const uint64_t word = value * (UINT64_MAX / UINT8_MAX);
    /* libc compares in vectors, which repays the call from a few words on. */
    if (length > 4 * sizeof word && (unsigned char)bytes[0] == value &&
        memcmp(bytes, bytes + 1, length - 1) == 0)
        return NULL;
    size_t at = 0;
    while (at + sizeof word <= length && __builtin_memcmp(bytes + at, &word, sizeof word) == 0)
        at += sizeof word;
    for (; at < length; at++) {
        if ((unsigned char)bytes[at] != value)
            return bytes + at;
    }
    return NULL;
}

const char *label_broken_canary(const void *block)
{
    const struct label *label = label_of(block);
    const char *end = (const char *)block + label->size;
    const char *broken = unlikely(label->is_guarded)
                             ? first_other_than(CANARY_BYTE, end, guarded_canary_length(label))
                             : first_other_than(CANARY_BYTE, end, REAR_CANARY);
    return broken ? broken : first_other_than(CANARY_BYTE, label->canary, sizeof label->canary);
}

void label_poison(void *block, size_t offset)
{
    char *start = (char *)block + offset;
    char *end = (char *)block + label_of(block)->size;
    if (likely(distance(start, end) <= LARGEST_FILLED)) {
        memset(start, POISON_BYTE, distance(start, end));
        return;
    }
    char *pages = align_up(start, os_page_size());
    char *pages_end = align_down(end, os_page_size());
    memset(start, POISON_BYTE, distance(start, pages));
    memset(pages_end, POISON_BYTE, distance(pages_end, end));
    if (!os_discard(pages, distance(pages, pages_end)))
        memset(pages, 0, distance(pages, pages_end));
}

COLD static const char *broken_in_discarded(const char *start, const char *end)
{
    size_t page = os_page_size();
    char *pages = align_up(start, page);
    char *pages_end = align_down(end, page);
    const char *broken = first_other_than(POISON_BYTE, start, distance(start, pages));
    for (char *at = pages; !broken && at < pages_end; at += page) {
        if (!settings.may_ask_residency || os_is_resident(at))
            broken = first_other_than(0, at, page);
    }
    return broken ? broken : first_other_than(POISON_BYTE, pages_end, distance(pages_end, end));
}

const char *label_broken_poison(const void *block)
{
    size_t size = label_of(block)->size;
    return likely(size <= LARGEST_FILLED) ? first_other_than(POISON_BYTE, block, size)
                                          : broken_in_discarded(block, (const char *)block + size);
}
