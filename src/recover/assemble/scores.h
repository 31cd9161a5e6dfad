/* The weights by which the search chooses a file's next cell.
 *
 * A format gives each candidate a score for its seam, on the scale of formats/continuation.h. Lower
 * is better, and the right cell scores about 0. The search subtracts a bonus for each other thing
 * that speaks for the cell, and adds a cost for each that speaks against it. The lowest result
 * wins, and its margin is how much worse the runner-up is. The fixed points of the scale are:
 *
 *     0.18  SCORE_EVIDENT      taken without trying any other cell
 *     0.30  SCORE_SURE         a jump that leaves no doubt about the file
 *     0.45  SCORE_CREDIBLE     kept even if the file is never completed
 *     0.60  SCORE_LIKELY       good enough for the adjacent cell, if a search would be long
 *     1.20  SCORE_ACCEPTABLE   tried, in case it completes the file
 *
 * For JPEG, a difference of 0.25 means that the squared steps across one seam are about 28% larger
 * than those across the other.
 *
 * The values are empirical. To tune one, change it alone and run bench/photographs before and
 * after, as docs/photographs.md shows. It prints how many pictures come back exactly, and the
 * seconds taken. The search is deterministic, so any change in the counts is due to the weight. Use
 * other pictures to confirm a gain than those that suggested it. That benchmark has no clips or
 * sound, so also run tests/e2e/test_clips.py. Above all, no wrong file may be called intact, which
 * SCORE_SURE and MARGIN_SURE decide. */
#pragma once

#include "formats/continuation.h"

/* For the cell right after the file's last one, since most files are mostly contiguous. If it is
 * raised, fewer files stray at a hard seam, and more run on past the real end of a fragment. */
#define BONUS_ADJACENT 0.25F

/* For the first free cell after the last one, when the adjacent cell is taken: that is where a
 * camera goes on writing. It has the same trade-off, and should stay below BONUS_ADJACENT. */
#define BONUS_NEXT_FREE 0.12F

/* For a cell that takes a header validly into the body. There is no seam to measure there, so
 * without this the cell would tie with every cell that a header merely tolerates. */
#define BONUS_HEADER_FITS 0.25F

/* For a cell in which the format's end mark comes just where the decoder expects it. If it is
 * lowered, short last cells, whose seams prove little, lose to other cells. If it is raised, a file
 * is more easily given the end of a similar one. */
#define BONUS_ENDS_FILE 0.50F

/* On top of that, if the file then has exactly the size that its entry gives. This hardly happens
 * by chance, so the two together outweigh any acceptable seam. */
#define BONUS_SIZE_FITS 1.00F

/* For each doubling of the number of free cells that a jump passes over, since systems allocate in
 * order. A jump over 1,000 cells costs 0.2. It applies only to formats without an end mark, whose
 * seams often tie. If it is raised, near cells win against better seams that are far away. */
#define COST_OF_DISTANCE 0.02F

/* For a jump into what looks like the middle of a fragment. It applies only to sound and plain
 * pixels, which repeat themselves. If it is raised, the real start of a fragment is more easily
 * missed when something similar lies just before it. */
#define COST_OF_CUTTING 0.25F

/* A neighbouring cell that scores below this is taken without trying any other. So is the best of
 * the near cells in a large pool, if its margin is sure. If it is raised, the search is faster, and
 * more often overlooks a better cell. */
#define SCORE_EVIDENT (SCORE_SURE - BONUS_NEXT_FREE)

/* A file that is never completed keeps its cells up to the first that scores worse than this. If it
 * is raised, the remnants are longer, and more of them end in bytes of another file. */
#define SCORE_CREDIBLE 0.45F

/* The adjacent cell is taken below this score, not counting its bonus, when comparing it with all
 * others is useless or too costly: in a header, when the effort has run out, or in a large pool if
 * no near cell is better. It trades time for mistakes as SCORE_EVIDENT does. */
#define SCORE_LIKELY 0.60F

/* A runner-up that is closer than this might have been the right cell. If it is raised, fewer
 * reassembled files are called intact, and more joins are tried again. */
#define MARGIN_SURE 0.15F

/* The margin of a join that was guessed, or that tied with its runner-up. */
#define MARGIN_NONE 0.0F
