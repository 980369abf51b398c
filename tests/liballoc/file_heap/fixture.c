#include "tests/liballoc/file_heap/fixture.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

int run_in_scratch_folder(const struct scenario *scenarios, size_t count, int argc, char **argv)
{
    const char *parent = getenv("TMPDIR");
    char folder[PATH_MAX];
    snprintf(folder, sizeof folder, "%s/liballoc-test-XXXXXX", parent ? parent : "/tmp");
    CHECK(mkdtemp(folder) && chdir(folder) == 0);
    int status = run_scenarios(scenarios, count, argc, argv);
    CHECK(nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS) == 0);
    return status;
}

la_file_heap *open_heap(const char *path, int flags)
{
    const char *problem;
    la_file_heap *heap = la_file_heap_open(path, flags, 64 * MIB, &problem);
    if (!heap)
        check_failed(path, 0, problem);
    return heap;
}

la_file_heap *new_heap(void)
{
    unlink(HEAP);
    return open_heap(HEAP, LA_FILE_HEAP_CREATE);
}

size_t count_blocks(la_file_heap *heap)
{
    size_t count = 0;
    for (la_offset block = 0; (block = la_file_heap_next(heap, block));)
        count++;
    return count;
}

struct bytes read_file(const char *path)
{
    struct stat status;
    int file = open(path, O_RDONLY);
    CHECK(file >= 0 && fstat(file, &status) == 0);
    struct bytes bytes = {malloc((size_t)status.st_size + 1), (size_t)status.st_size};
    CHECK(bytes.data && read(file, bytes.data, bytes.length) == status.st_size);
    close(file);
    return bytes;
}

/* A new file each time: some file systems flush one that is truncated and rewritten. */
void write_file(const char *path, struct bytes bytes)
{
    unlink(path);
    int file = open(path, O_WRONLY | O_CREAT, 0600);
    CHECK(file >= 0 && write(file, bytes.data, bytes.length) == (ssize_t)bytes.length);
    close(file);
}
