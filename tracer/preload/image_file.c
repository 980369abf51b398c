#include "tracer/preload/image_file.h"

#include "support/arithmetic.h"
#include "tracer/preload/folder.h"
#include "tracer/preload/quota.h"
#include "tracer/preload/settings.h"
#include "tracer/preload/shared_file.h"
#include "tracer/preload/system.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

/* A chunk takes at most this part of what is left, so that little of a limit goes unused. */
enum {
    SHARE_OF_ROOM = 16
};

/* Just within ext4's limit: a million million calls. */
#define LONGEST_FOLLOWED_FILE (UINT64_C(15) << 40)

static struct {
    char path[PATH_MAX];
    dev_t device;
    ino_t inode;
    uint64_t length; /* of the file */
    uint64_t end;    /* of the last chunk */
    uint64_t forecast_end;
    bool ends_in_huge_chunk;
    bool is_short; /* it got its last length with no follower in sight */
    struct spool_header *header;
    char *anchor; /* the page at `end`, without access as it may lie past the file */
} file;

static uint64_t round_up(uint64_t value, uint64_t step)
{
    return (value + step - 1) / step * step;
}

static char *create_under_new_name(size_t bytes)
{
    /* A process has one image per exec, and ids are used again. */
    for (uint64_t serial = 0;; serial++) {
        struct text path = TEXT_IN(file.path);
        folder_locate(&path);
        text_add_number(&path, (uint64_t)getpid());
        text_add(&path, "-");
        text_add_number(&path, serial);
        text_add(&path, SPOOL_SUFFIX);
        char *mapping = shared_file_map(file.path, O_EXCL, bytes, bytes + page_bytes());
        if (mapping || errno != EEXIST)
            return mapping;
    }
}

struct spool_header *image_file_create(size_t cut_lanes)
{
    size_t page = page_bytes();
    size_t bytes = round_up(SPOOL_HEADER_BYTES + cut_lanes * sizeof(uint64_t), page);
    if (quota_take(bytes) != SPOOL_NOT_STOPPED) {
        errno = EDQUOT;
        return NULL;
    }
    char *mapping = create_under_new_name(bytes);
    struct stat status;
    if (!mapping || stat(file.path, &status) != 0)
        return NULL;
    file.device = status.st_dev;
    file.inode = status.st_ino;
    file.length = file.end = bytes;
    file.forecast_end = 0;
    file.ends_in_huge_chunk = file.is_short = false;
    file.header = (struct spool_header *)mapping;
    file.anchor = mapping + bytes;
    madvise(mapping, bytes + page, MADV_DONTFORK); /* chunks inherit this from the anchor */
    mprotect(file.anchor, page, PROT_NONE);
    return file.header;
}

static enum spool_stop lengthen(uint64_t length)
{
    if (length <= file.length)
        return SPOOL_NOT_STOPPED;
    if (length > largest_file_bytes())
        return SPOOL_STOP_FILE_SIZE_LIMIT;
    /* After a chroot, the path may name some other file. */
    struct stat status;
    if (lstat(file.path, &status) != 0 || status.st_dev != file.device ||
        status.st_ino != file.inode)
        return SPOOL_STOP_UNREACHABLE;
    if (truncate(file.path, (off_t)length) != 0) {
        if (errno == EFBIG)
            return SPOOL_STOP_FILE_SIZE_LIMIT;
        return errno == ENOSPC || errno == EDQUOT ? SPOOL_STOP_DISK_FULL : SPOOL_STOP_UNREACHABLE;
    }
    file.length = length;
    return SPOOL_NOT_STOPPED;
}

/* A huge page can be mapped only where the address and the offset in the file align alike. */
static char *stretch_anchor_aligned(size_t bytes)
{
    size_t slack = SPOOL_HUGE_CHUNK_BYTES;
    char *area = mmap(NULL, bytes + slack, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (area == MAP_FAILED)
        return MAP_FAILED;
    size_t before = (file.end - (uintptr_t)area) % SPOOL_HUGE_CHUNK_BYTES;
    if (before)
        munmap(area, before);
    munmap(area + before + bytes, slack - before);
    return mremap(file.anchor, page_bytes(), bytes, MREMAP_MAYMOVE | MREMAP_FIXED, area + before);
}

static enum spool_stop map_chunk(struct mapped_chunk *added)
{
    size_t gap = added->offset - file.end;
    size_t span = gap + added->bytes + page_bytes();
    char *start = added->bytes == SPOOL_HUGE_CHUNK_BYTES
                      ? stretch_anchor_aligned(span)
                      : mremap(file.anchor, page_bytes(), span, MREMAP_MAYMOVE);
    if (start == MAP_FAILED)
        return SPOOL_STOP_NO_MEMORY;
    if (gap)
        munmap(start, gap);
    added->chunk = (struct spool_chunk *)(start + gap);
    file.anchor = start + gap + added->bytes;
    file.end = added->offset + added->bytes;
    return SPOOL_NOT_STOPPED;
}

static uint64_t room_left(void)
{
    uint64_t largest = largest_file_bytes();
    uint64_t in_file = saturating_subtract(largest, MAX(file.end, file.forecast_end));
    uint64_t in_folder = quota_left();
    return in_file < in_folder ? in_file : in_folder;
}

/* A fresh huge page can take milliseconds, which a follower can spend in the program's place. A
 * forecast that fails wastes length, so there is none where that is short. */
static void forecast_huge_chunks(void)
{
    if (!quota_is_given_back() || file.is_short || largest_file_bytes() != UINT64_MAX ||
        lengthen(file.end + SPOOL_FORECAST_BYTES) != SPOOL_NOT_STOPPED)
        return;
    file.forecast_end = file.end + SPOOL_FORECAST_BYTES;
    atomic_store_explicit(&file.header->forecast, file.end, memory_order_relaxed);
}

enum spool_stop image_file_add_chunk(size_t wanted_bytes, size_t least_bytes,
                                     struct mapped_chunk *added)
{
    uint64_t share = room_left() / SHARE_OF_ROOM;
    size_t bytes = wanted_bytes < share ? wanted_bytes : share;
    bytes = round_up(bytes > least_bytes ? bytes : least_bytes, page_bytes());
    bool is_huge = bytes == SPOOL_HUGE_CHUNK_BYTES;
    /* A small chunk in a huge page would take disk space for all of it. */
    uint64_t start = is_huge ? file.end : MAX(file.end, file.forecast_end);
    uint64_t offset = is_huge ? round_up(start, bytes) : start;
    *added = (struct mapped_chunk){.bytes = bytes, .offset = offset};

    enum spool_stop stop = quota_take(offset + bytes - start);
    if (stop == SPOOL_NOT_STOPPED)
        stop = lengthen(offset + bytes);
    if (stop == SPOOL_NOT_STOPPED)
        stop = map_chunk(added);
    if (stop == SPOOL_NOT_STOPPED && is_huge && file.ends_in_huge_chunk)
        forecast_huge_chunks();
    else
        atomic_store_explicit(&file.header->forecast, 0, memory_order_relaxed);
    file.ends_in_huge_chunk = is_huge;
    return stop;
}

enum spool_stop image_file_prepare_chunk(const struct mapped_chunk *added)
{
    madvise(added->chunk, added->bytes,
            added->bytes == SPOOL_HUGE_CHUNK_BYTES ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    madvise(added->chunk, added->bytes, MADV_RANDOM); /* no reading ahead into what is not ours */
    enum spool_stop stop = SPOOL_NOT_STOPPED;
    if (mprotect(added->chunk, added->bytes, PROT_READ | PROT_WRITE) != 0)
        stop = SPOOL_STOP_NO_MEMORY;
    else if (!shared_file_prefault(added->chunk, added->bytes))
        stop = SPOOL_STOP_DISK_FULL;

    if (stop == SPOOL_NOT_STOPPED)
        added->chunk->capacity = (added->bytes - sizeof *added->chunk) / sizeof(uint64_t);
    else
        munmap(added->chunk, added->bytes);
    return stop;
}

void image_file_extend_fully(void)
{
    /* A follower gives room back, but the file only grows. File systems differ in what they allow.
     */
    char journal[PATH_MAX];
    struct text path = TEXT_IN(journal);
    text_add(&path, settings.folder);
    text_add(&path, "/" SPOOL_JOURNAL);
    uint64_t length = access(journal, F_OK) == 0 ? LONGEST_FOLLOWED_FILE : 0;
    file.is_short = !length;
    uint64_t least = MAX(file.end, file.forecast_end) + room_left();
    while (length > least && lengthen(length) != SPOOL_NOT_STOPPED)
        length /= 2;
    lengthen(least);
}
