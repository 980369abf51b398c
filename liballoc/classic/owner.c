#include "liballoc/classic/owner.h"

struct byte_map owners;

bool owner_claim(const void *start, size_t length, unsigned owner)
{
    size_t first = (uintptr_t)start / OWNER_STEP;
    for (size_t index = first; index < first + length / OWNER_STEP; index++) {
        if (byte_map_set(&owners, index, (uint8_t)owner))
            continue;
        while (index-- > first)
            byte_map_set(&owners, index, OWNER_NOBODY);
        return false;
    }
    return true;
}
