/* Lists a folder of a card, and says whether each file can be trusted.
 *
 *     cc survey.c $(pkg-config --cflags --libs ssmfs) -o survey
 *     ./survey card.raw DCIM/100OLYMP
 */
#include <ctype.h>
#include <ssmfs.h>
#include <stdio.h>

struct survey {
    ssmfs_card *card;
    const char *folder;
};

static const char *judge(const struct survey *survey, const struct ssmfs_entry *entry)
{
    char path[4096], buffer[65536];
    enum ssmfs_health health, worst = SSMFS_GOOD;
    snprintf(path, sizeof path, "%s/%s", survey->folder, entry->name);
    for (uint64_t offset = 0; offset < entry->size; offset += sizeof buffer) {
        if (ssmfs_read(survey->card, path, offset, buffer, sizeof buffer, &health, NULL) < 0)
            return "error";
        worst = health > worst ? health : worst;
    }
    return worst <= SSMFS_CORRECTED ? "good" : worst < SSMFS_UNREADABLE ? "doubtful" : "damaged";
}

static int print_entry(const struct ssmfs_entry *entry, void *survey)
{
    printf("%-9s", entry->is_folder ? "folder" : judge(survey, entry));
    /* A name from a card may hold control codes. */
    for (const char *at = entry->name; *at; at++)
        putchar(isprint((unsigned char)*at) ? *at : '?');
    putchar('\n');
    return 0;
}

int main(int count, char **words)
{
    struct ssmfs_error error = {.message = "usage: survey IMAGE FOLDER"};
    struct survey survey = {0};
    if (count == 3)
        survey = (struct survey){ssmfs_open(words[1], SSMFS_READ_ONLY, NULL, &error), words[2]};
    if (survey.card)
        printf("%s\n", ssmfs_describe(survey.card)->title);
    int failed =
        !survey.card || ssmfs_list(survey.card, survey.folder, print_entry, &survey, &error) < 0;
    if (failed)
        fprintf(stderr, "survey: %s\n", error.message);
    ssmfs_close(survey.card, NULL);
    return failed;
}
