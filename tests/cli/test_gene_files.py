"""Each kind of file gives the same starts: 100 for a gene on +, and 900 for one on -."""

import gzip
from pathlib import Path

import numpy as np
import pytest

import infhs
from infhs._cli.qtl.places import read_gene_file
from infhs._cli.tables.reading import Reading
from infhs._data.joins import Key

IDS, SYMBOLS = ["ENSG00000000001", "ENSG00000000002"], ["ABC1", "DEF2"]
FILES = {
    "gencode": """##format: gtf
chr1|HAVANA|gene|100|400|.|+|.|gene_id "ENSG00000000001.7"; gene_name "ABC1"; level 2;
chr1|HAVANA|exon|150|200|.|+|.|gene_id "ENSG00000000001.7"; gene_name "ABC1"; level 2;
chrX|HAVANA|gene|500|900|.|-|.|gene_id "ENSG00000000002.1"; gene_name "DEF2"; level 2;
chrY|HAVANA|gene|500|900|.|-|.|gene_id "ENSG00000000002.1_PAR_Y"; gene_name "DEF2"; level 2;""",
    "ucsc": """chr1|refGene|exon|300|400|.|+|.|gene_id "ENSG00000000001"; gene_name "ABC1";
chr1|refGene|exon|100|200|.|+|.|gene_id "ENSG00000000001"; gene_name "ABC1";
chrX|refGene|exon|500|600|.|-|.|gene_id "ENSG00000000002"; gene_name "DEF2";
chrX|refGene|exon|800|900|.|-|.|gene_id "ENSG00000000002"; gene_name "DEF2";""",
    "ensembl": """##gff-version 3
1|GRCh38|chromosome|1|5000|.|.|.|ID=chromosome:1
1|ensembl|gene|100|400|.|+|.|ID=gene:ENSG00000000001;Name=ABC1;gene_id=ENSG00000000001
1|ensembl|mRNA|120|400|.|+|.|ID=transcript:ENST1;Parent=gene:ENSG00000000001
###
X|havana|ncRNA_gene|500|900|.|-|.|ID=gene:ENSG00000000002;Name=DEF2;description=a%3Bb
##FASTA
>1
ACGT""",
    "biomaRt": """"","ensembl_gene_id","hgnc_symbol","chromosome_name","start_position",\
"end_position","strand"
"1","ENSG00000000001","ABC1","1",100,400,1
"2","ENSG00000000002","DEF2","X",500,900,-1
"3","ENSG00000000003","DEF2","HG1_PATCH",5,9,-1""",
    "BioMart": """Gene stable ID|Gene name|Chromosome/scaffold name|Gene start (bp)|Gene end (bp)|\
Strand|Transcription start site (TSS)
ENSG00000000001|ABC1|1|100|400|1|100
ENSG00000000001|ABC1|1|100|400|1|180
ENSG00000000002|DEF2|X|500|900|-1|900""",
    "both ways": """gene,symbol,chr,tss,start,end
ENSG00000000001,ABC1,1,100,,
ENSG00000000002,DEF2,X,900,,
ENSG00000000003,GHI3,X,950,5,9""",
    "patches": """"","ensembl_gene_id","hgnc_symbol","chromosome_name","start_position",\
"end_position","strand"
"1","ENSG00000000001","ABC1","1",100,400,1
"2","ENSG00000000002","DEF2","X",500,900,-1
"3","ENSG00000000003","DEF2","HG1_PATCH",5,9,-1
"4","ENSG00000000004","ABC1","HG2_PATCH",5,9,-1""",
    "pandas": """gene,symbol,chr,start,end,strand
ENSG00000000001,ABC1,1.0,1e+02,400.0,1.0
ENSG00000000002,DEF2,X,500.0,9e+02,-1.0""",
}
pytestmark = pytest.mark.filterwarnings("ignore:.*matched")


def starts(path, names):
    return read_gene_file(path, Reading()).places_of(Key(Path("expression"), "gene", names)).first


@pytest.mark.parametrize("names", [IDS, SYMBOLS])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", FILES)
def test_starts(kind, pack, names, tmp_path):
    (path := tmp_path / "genes").write_bytes(pack(FILES[kind].replace("|", "\t").encode()))
    assert starts(path, names).tolist() == [100, 900]


EXONS = [("a", 5), ("b", 7), ("b", 7_000_000), ("c", 9)]


@pytest.mark.parametrize(
    "text",
    [
        "gene,chr,tss\na,1,5\nb,1,7\nb,2,7\nc,1,9\n",
        "".join(f'1\tx\texon\t{at}\t{at + 9}\t.\t+\t.\tgene_id "{x}";\n' for x, at in EXONS),
    ],
)
def test_a_gene_in_two_places_gets_none(text, tmp_path):
    (path := tmp_path / "genes").write_text(text)
    with pytest.warns(infhs.InputWarning, match="more than once, in different places: 'b'"):
        assert np.isnan(starts(path, list("abc"))).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (FILES["ucsc"][:-70], "row 4: GTF and GFF3 have 9 fields"),
        (FILES["pandas"].replace("-1.0", "left"), "has the strand 'left'"),
    ],
)
def test_a_faulty_file_is_refused(text, said, tmp_path):
    (path := tmp_path / "genes").write_text(text.replace("|", "\t"))
    with pytest.raises(ValueError, match=said):
        starts(path, IDS)


@pytest.mark.parametrize("kind", FILES)
def test_symbols_are_given_where_they_are_not_the_names(kind, tmp_path):
    (path := tmp_path / "genes").write_text(FILES[kind].replace("|", "\t"))
    genes = read_gene_file(path, Reading())
    found = genes.symbols_of(Key(Path("expression"), "gene", [*IDS[::-1], "ENSG00000000009"]))
    assert found == dict(zip(IDS, SYMBOLS, strict=True))
    assert genes.symbols_of(Key(Path("expression"), "gene", SYMBOLS)) == {}


@pytest.mark.parametrize("kind", ["gencode", "pandas"])
def test_an_identifier_among_symbols_is_found(kind, tmp_path):
    (path := tmp_path / "genes").write_text(FILES[kind].replace("|", "\t"))
    assert starts(path, [SYMBOLS[0], IDS[1]]).tolist() == [100, 900]
