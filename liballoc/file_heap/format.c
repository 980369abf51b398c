#include "liballoc/file_heap/format.h"

#include <errno.h>
#include <string.h>

void format_empty_heap(struct file_header *file, uint64_t size)
{
    *file = (struct file_header){.magic = FILE_HEAP_MAGIC, .version = FILE_HEAP_VERSION};
    commit(file, &file->end, size);
    commit(file, &file->root, 0);
    commit(file, &record_at(file, FIRST_RECORD)->size, size - FIRST_RECORD);
}

bool format_has_record(const struct file_header *file, uint64_t place)
{
    uint64_t end = sealed_value(&file->end);
    if (place < FIRST_RECORD || place >= end || place % FILE_HEAP_UNIT)
        return false;
    const struct record *record = record_at(file, place);
    uint64_t size = record_size(record);
    return is_sealed(file, &record->size) && size % FILE_HEAP_UNIT == 0 && size >= LEAST_RECORD &&
           size <= end - place;
}

static struct failure damaged(const char *text)
{
    return (struct failure){EUCLEAN, text};
}

static struct failure check_header(const struct file_header *file, uint64_t length)
{
    if (length < sizeof file->magic ||
        memcmp(file->magic, FILE_HEAP_MAGIC, sizeof file->magic) != 0)
        return (struct failure){EMEDIUMTYPE, "not a file heap"};
    if (length < sizeof *file)
        return damaged("damaged file heap: the file is cut short");
    if (file->version > FILE_HEAP_VERSION)
        return (struct failure){ENOTSUP, "the file heap is of a newer version than this liballoc"};
    uint64_t must_be_zero = file->unused;
    for (size_t i = 0; i < sizeof file->reserved / sizeof *file->reserved; i++)
        must_be_zero |= file->reserved[i];
    uint64_t end = sealed_value(&file->end);
    if (file->version == 0 || must_be_zero || !is_sealed(file, &file->end) ||
        !is_sealed(file, &file->root) || end <= FIRST_RECORD || end % FILE_HEAP_UNIT)
        return damaged("damaged file heap: its header is overwritten");
    if (end > length)
        return damaged("damaged file heap: the file is cut short");
    return (struct failure){0};
}

struct failure format_check(const struct file_header *file, uint64_t length)
{
    struct failure failure = check_header(file, length);
    if (failure.cause)
        return failure;
    uint64_t root = sealed_value(&file->root);
    bool root_is_sound = root == 0;
    for (uint64_t place = FIRST_RECORD; place < sealed_value(&file->end);) {
        if (!format_has_record(file, place))
            return damaged("damaged file heap: a block's header is overwritten");
        const struct record *record = record_at(file, place);
        root_is_sound |= root == place + RECORD_HEADER && record_is_in_use(record);
        place += record_size(record);
    }
    return root_is_sound ? failure : damaged("damaged file heap: its root is no block in use");
}
