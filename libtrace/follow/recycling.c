#include "libtrace/follow/recycling.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

static int by_offset(const void *left, const void *right)
{
    uint64_t a = ((const struct spool_extent *)left)->offset;
    uint64_t b = ((const struct spool_extent *)right)->offset;
    return (a > b) - (a < b);
}

/* Neighbours go together: each hole takes the file's lock, which the program needs for a new chunk.
 */
static bool punch(int file, struct spool_extent *spent, size_t count)
{
    if (count)
        qsort(spent, count, sizeof *spent, by_offset);
    for (size_t i = 0; i < count;) {
        uint64_t start = spent[i].offset;
        uint64_t end = start;
        for (; i < count && spent[i].offset == end; i++)
            end += spent[i].bytes;
        if (fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)start,
                      (off_t)(end - start)) != 0)
            return false;
    }
    return true;
}

/* Elsewhere, as on a tmpfs or an overlay of one, reading a hole may take room for good. */
static bool reads_holes_freely(int file)
{
    struct statfs disk;
    return fstatfs(file, &disk) == 0 &&
           (disk.f_type == EXT4_SUPER_MAGIC || disk.f_type == XFS_SUPER_MAGIC ||
            disk.f_type == BTRFS_SUPER_MAGIC);
}

/* Fills the page cache. Any offset is harmless, and so is a failure: the program then gets its
 * pages itself. */
static void prepare_pages(int file, const struct journal *journal)
{
    uint64_t spent = 0;
    for (size_t i = 0; i < journal->spent_count; i++)
        spent += journal->spent[i].bytes == SPOOL_HUGE_CHUNK_BYTES ? SPOOL_HUGE_CHUNK_BYTES : 0;
    uint64_t forecast = 0;
    if (!spent || !reads_holes_freely(file) ||
        pread(file, &forecast, sizeof forecast, offsetof(struct spool_header, forecast)) < 0 ||
        !forecast)
        return;
    size_t bytes = MIN(2 * spent, SPOOL_FORECAST_BYTES);
    void *pages = mmap(NULL, bytes, PROT_READ, MAP_SHARED, file, (off_t)forecast);
    if (pages == MAP_FAILED)
        return;
    madvise(pages, bytes, MADV_HUGEPAGE);
    madvise(pages, bytes, MADV_RANDOM); /* or the kernel reads on beyond the forecast */
    madvise(pages, bytes, MADV_POPULATE_READ);
    munmap(pages, bytes);
}

bool recycle_spent_chunks(struct journal *journal, struct spool_entry *entry, struct error *error)
{
    int file = open(entry->path, O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    struct stat status;
    bool done = (file >= 0 && punch(file, journal->spent, journal->spent_count) &&
                 fstat(file, &status) == 0) ||
                fail_errno(error, "cannot give the spool's disk space back");
    if (done)
        entry->bytes = (uint64_t)status.st_blocks * 512;
    if (done && entry->is_running)
        prepare_pages(file, journal);
    if (file >= 0)
        close(file);
    journal->spent_count = 0;
    return done;
}
