"""The words by which exports name their columns and flag their values. Data only: add a language here.

Case and accents do not count. `*` stands for any letters, and `_` for a break between words that may be
missing.
"""

import re
from functools import cached_property

from riskmap.formats.columns import unaccented, words

# A term may be numbered, as in ID2 or flag1. These are not: NO3 is no third "No.", and O3 no third "oui".
_FORMULAS = ("no2", "no3", "n2", "o2", "o3")
_NUMBERING = r"(?:\d{})?".format("".join(rf"(?<!\b{formula})" for formula in _FORMULAS))


class Keywords:
    """A list of words and phrases to look for in a name or a cell.

    >>> limits = Keywords("loq detection_limit* *grenze")
    >>> limits.in_("Nachweisgrenze"), limits.are("Pb LOQ"), limits.without("Pb DetectionLimit")
    (True, False, 'pb')
    """

    def __init__(self, entries: str) -> None:
        self._entries = entries

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        longest_first = sorted(unaccented(self._entries).split(), key=len, reverse=True)
        either = "|".join(longest_first).replace("*", r"\w*").replace("_", " ?")
        return re.compile(rf"(?<!\S)(?:{either}){_NUMBERING}(?!\S)")

    def in_(self, text: str) -> bool:
        """Tell whether the text holds any of the keywords."""
        return bool(self._pattern.search(" ".join(words(text))))

    def are(self, text: str) -> bool:
        """Tell whether the text holds some of the keywords, and nothing else."""
        return self.in_(text) and not self.without(text)

    def without(self, text: str) -> str:
        """Give the text's other words, in lower case."""
        return " ".join(self._pattern.sub(" ", " ".join(words(text))).split())


# Names of columns.

RESULT = Keywords("""
    result results value values val va measurement concentration conc amount reading numeric resultat* valeur
    rs_ana wert messwert* ergebnis* *konzentration gehalt waarde meetwaarde numerieke_waarde resultaat valor
    resultado concentracion valore risultato concentrazione verdi vaerdi varde matvarde arvo tulos maengde
    halt concentracao wynik* wartosc stezenie hodnota vysledek koncentrace 値 測定値 *結果 *濃度
""")
FILLER = Keywords("""
    code codes text txt name label notation desc description type measure measured report reported final lab
    laboratory interpreted validator validated sample analysis analyse analytical data obs observed of is was
    yn ind indicator status condition de du la le di del da mnemo nom libelle lb symbole kode kod nazwa nazev
    nome
""")
FLAG = Keywords("""
    flag flags qualifier* qual quals q qualif remark* rmk censor* sign operator prefix modifier lt < >
    detection_condition validity remarque* rq_ana signe vorzeichen* *kennzeichen kennung *zusatz relation
    *symbool teken signo operador cualificador calificador segno simbolo operatore qualificatore flagg*
    tecken tegn fortegn attribut lippu parvq sinal qualificador znak znacznik priznak znamenko *符号 不等号
    *フラグ
""")
DETECTED = Keywords("""
    detect detected detection detects quantified hit detecte* quantifie* nachgewiesen nachweis gedetecteerd
    aangetoond detectado cuantificado rilevato quantificato pavist detekterad detetado quantificado wykryto
    detekovano 検出
""")
NOT = Keywords("non not no nicht niet ikke ej nao nie")
UNDETECTED = Keywords("nondetect* undetected nd bdl censored censor cen censure* zensiert censurado")
LESS = Keywords("""
    < lt below less less_than under inferieur* inf sous unter* kleiner* onder lager menor inferior bajo
    debajo minore inferiore sotto mindre alle kleiner_als kleiner_dan menor_que minore_di mindre_an
    mindre_en* abaixo ponizej pod mensi_nez *未満
""")
MORE = Keywords("""
    > gt above greater greater_than over exceeds superieur* sup uber* ueber* ober* grosser* groter* boven
    mayor superior maggiore superiore sopra storre yli acima maior powyzej
""")
DETECTION_LIMIT = Keywords("""
    lod mdl dl idl ld nwg ng detection_limit* detect_limit* det_lim* detection_level limit_of_detection
    limite_detection limite_de_detection seuil_de_detection ld_ana nachweisgrenze detectiegrens
    detectielimiet limite_deteccion limite_de_deteccion limite_di_rilev* limite_rilev* dete*sgr*ns*
    toteamisraja limite_de_detec*ao granic*_wykrywalnosci mez*_detekce *検出下限* *検出限界*
    llod lld edl sdl ltmdl ldm mda mdc minimum_detectable
""")
REPORTING_LIMIT = Keywords("""
    loq lor rl mrl pql ql crql l_q lc ldq bg reporting_limit* report_limit* reporting_level rpt_lev
    reporting_detection_limit detection_quantitation_limit quanti*_limit* limit_of_quanti* limit_of_reporting
    limite_quanti* limite_de_quanti* limite_di_quanti* seuil_de_quantification lq_ana bestimmungsgrenze
    rapportagegrens bepalingsgrens kwantificatie* limite_cuantificacion limite_de_cuantificacion
    rapporteringsgr* kvantifi*gr*ns* maaritysraja rep_dl rdl granic*_oznaczalnosci mez*_stanovitelnosti
    *定量下限* *報告下限* eql sql mql lql lloq llq lrl crdl lqm quanti*_level
""")
UNIT = Keywords("""
    unit units uom unite* *einheit* dimension *eenheid unidad* unita udm um enhet* enhed* yksikko misura
    medida mesure jednostk* jednotk* *単位
""")
SUBSTANCE = Keywords("""
    parameter* param parm parametre* parametro* characteristic* analyte* analit* chemical* determinand*
    pollutant* polluant* contaminant* inquinante substance* sustancia sostanza compound component*
    constituent element variable cas *stoff stof messgrosse kenngrosse komponente grootheid magnitud amne
    aine suure parametr poluente substancia wskaznik* substancja zanieczyszczenie ukazatel* latka velicina
    *項目 *項目名* *物質名
""")
MEDIUM = Keywords("""
    medium media matrix matrice matriz material fraction fraktion fraccion frazione support compartiment
    hoedanigheid speciation basis fracao frakcja matryca frakce 媒体
""")
FRACTION = Keywords("""
    filtered unfiltered filtration filtriert filtre* filtrad* gefiltreerd total_or_filtered total_or_dissolved
    total_dissolved fraction fraktion sieve* mesh size_fraction grain_size particle_size korngrosse
    korngroesse kornfraktion siebfraktion granulometri*
""")
BESIDE_FRACTION = Keywords("field lab sample flag code type status size yn y n um mm")
STATISTIC = Keywords("statistic* stat aggregat* averaging duration metric pollutant_standard event_type")
SAMPLE_KIND = Keywords("""
    activity_type sample_type samp_type sample_kind purpose qc qa qaqc probenart probentyp monstertype
    monstersoort tipo_muestra tipo_de_muestra tipo_campione type_echantillon type_prelevement provetype
    provtyp tipo_de_amostra tipo_amostra rodzaj_probki typ_probki typ_vzorku druh_vzorku
""")
DEPTH = Keywords("""
    depth* horizon profondeur* *tiefe *diepte profundidad profondita *dyp *djup *dybde syvyys profundidade
    glebokosc hloubka *深度 *水深
""")
TIME = Keywords("""
    date* time year yr month day hour week season quarter annee mois jour heure *datum jahr monat tag *zeit
    jaar maand dag *tijd fecha ano mes dia hora anno mese giorno ora *dato vuosi rok miesiac dzien mesic 年
    *年度 *年月日
""")
# A date of the site itself says nothing of when it was sampled.
SITE_HISTORY = Keywords("""
    constru* built drill* install* complet* establish* commission* baujahr bouwjaar forage perfora*
""")
# Nor does a date or a number that the laboratory or the database gave to a result.
LABORATORY_STEP = Keywords("""
    lab labor* labo analy* analis* prep* extract* digest* receiv* receipt report* updated modified changed
    entered loaded approved eingang* untersuchung* reception
""")
SAMPLE = Keywords("""
    sample samp sys_sample field_sample activity probe proben probennummer probenummer echantillon prelevement
    monster monsternummer muestra campione amostra prove prov probka probki vzorek vzorku 試料*
""")
FAILED = Keywords("fail* exceed* violat* noncompl* non_compl* incumpl* declass* depass* uberschr* overschr*")
CIRCUMSTANCE = Keywords("""
    elev* altitud* alt alti height z *hohe *hoehe hoogte quota cota hoyde hojd accuracy precision uncertaint*
    error incertitude *unsicherheit* onzekerheid incertidumbre incertezza *usikkerhet *osakerhet dilution
    count percent_complete scale coord* horizontal vertical drainage area volume weight limit limite
    grenzwert mcl norm threshold incerteza wysokosc rzedna niepewnosc vyska nejistota 標高 *基準値
""")
IDENTIFIER = Keywords("""
    id fid gid oid objectid uid key identifier identifiant code codigo codice cod kode no nr num number
    numero *nummer poc fips zip postcode plz huc index insee numer identyfikator cislo *コード *番号
""")
# In capitals and alone, these are as likely to be nitric oxide and chemical oxygen demand.
IDENTIFIER_OR_SUBSTANCE = ("NO", "COD")
PLACE = Keywords("""
    site station well sample location point poste *stelle probe meetpunt locatie put estacion punto pozo
    muestra stazione campione stasjon lokalitet asema county state estacao ponto poco amostra stacja punkt
    stanowisko stanice objekt vrt vzorek *地点 測定局 stn wmo
""")
ZONE = Keywords("zone utm_zone zona huso fuso fuseau sone zon *streifen strefa")
GRID = Keywords("utm* mga* gk huso fuso fuseau *streifen")
REFERENCE_SYSTEM = Keywords("epsg srid crs srs projection *oordinate*_system *oordinatsystem")

# What cells hold.

SUBSTANCES = Keywords("""
    pm10 pm25 pm2_5 no2 nox so2 o3 ozone no3 nh4 nitrat* nitrit* ammoni* phosph* fosf* sulfat* chlorid*
    arsen* lead blei plomb lood plomo piombo bly pb cadmi* kadmium cd zinc zink zinco zn copper kupfer cuivre
    koper cobre rame cu nickel nikkel ni chrom* cr mercur* quecksilber hg benzen* toluen* atrazin* pfos pfoa
    prcp snow snwd tmax tmin tavg sulphat* fluorid* mangan* iron eisen uran* selen* alumin* barium boron
    calcium magnesium sodium potassium xylen* *chloroeth* glyphosat* chumbo olow olovo cynk zinek kadm miedz
    rtec rtut azotan* dusicnan* 鉛 砒素 ヒ素 亜鉛 カドミウム *水銀 antimon* cobalt molybd* thallium vanadium
    cyanid* naphthalen* nh3 po4 so4 hco3 co2 ch4 n2o h2s sio2 caco3 p2o5 k2o
""")
# Case counts in a symbol. Those of one letter might be anything.
SYMBOL_OR_CAS_NUMBER = re.compile(
    r"A[gls]|B[aeir]|C[adloru]|Fe|Hg|Li|M[gno]|N[ai]|Pb|S[beinr]|T[hil]|Z[nr]|\d{2,7}-\d\d-\d"
)
MEDIA = Keywords("""
    dissolved total recoverable filtered unfiltered water groundwater sediment soil biota gelost gesamt
""")
GRAIN_SIZE = re.compile(r"[<>≤-]? ?[\d.,]+(?: ?- ?[\d.,]+)? ?(?:[uµμm]m|microns?|mesh)", re.IGNORECASE)
INFINITY = re.compile(r"[+-]?(?:inf(?:inity)?|∞|1[.,]#inf0*)", re.IGNORECASE)
STATISTICS = Keywords("mean average avg max maximum min minimum median daily hourly annual mittel* moyenne")
BLANK = Keywords("""
    blank blanks blanc blanco bianco blind* *blindwert *blindprobe *blanco blankprov* fb tb eb rb branco
    slep* ブランク
""")
SURE_BLANK = Keywords("""
    field_blank trip_blank equipment_blank lab_blank method_blank rinsate_blank *blindwert *blindprobe
    blanc_de_terrain blanc_terrain veldblanco blanco_de_campo bianco_di_campo blindprove blankprov*
    branco_de_campo prob*_slepa slepy_vzorek *ブランク
""")
DATUM = Keywords(
    "nad_27 nad_83 wgs_84 wgs_72 ed_50 etrs_89 osgb* gda_94 gda_2020 agd_66 agd_84 dhdn ntf rgf_93"
)
YES = Keywords("y yes true t 1 ja j oui o si s vrai wahr waar kylla x sim tak ano")
NO = Keywords("n no false f 0 nein nee non nei nej faux falsch onwaar ei nao nie ne")
NOT_DETECTED = Keywords("""
    n_d n_n bd b_d_l brl bql bld blq blod bloq nondetect* undetected non_detect* not_detect* not_quantifi*
    detected_not_quantified non_quantifie* nicht_nachweisbar nicht_nachgewiesen nicht_bestimmbar
    niet_aangetoond niet_aantoonbaar niet_gedetecteerd no_detect* no_cuantific* non_rileva* non_quantifica*
    ikke_pavist ej_pavisad ej_detekterad ei_todettu nao_dete* nao_quantific* nie_wykryto nedetekovano 不検出
    検出されず
""")
A_LIMIT = Keywords("""
    limit* limiet seuil *grenze *grens *grense *grans *graense *raja detection quanti* granic* mez mezi
""")
TOP_OF_RANGE = Keywords("""
    range upper maximum saturation calibration present_above messbereich* meetbereik rango intervallo
""")
REJECTED = Keywords(
    "r u_r r_u j_r r_j rejected reject invalid rejete* verworfen ungultig afgekeurd rechazado scartato"
)
NON_DETECT_IN_A_CELL = (
    r"(?:n[./]?d\.?|n\.?n\.?|b\.?d\.?l\.?|bql|lo[dqr]|m?dl|rl|bg|ng|non?t?[ -]?detect(?:ed)?)"
)
# The letters of US laboratories. U means undetected; the others leave the number as it is.
LAB_LETTERS = re.compile(r"(?:[UJBDEHNMPQTX*+=-][ ,;/]*){1,4}")
LAB_LETTERS_IN_A_CELL = r"(?:(?-i:UJ|[JRBDEH])|U)(?-i:[UJBDEH*+-]{0,3})"

# Units, as (dimension, size). A concentration is one of these over another.

_POWERS = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "d": -1, "": 0, "k": 3, "mega": 6, "giga": 9}


def _prefixed(symbol: str, dimension: str, prefixes: str, size: float = 1) -> dict[str, tuple[str, float]]:
    return {
        prefix + symbol: (dimension, size * 10.0 ** _POWERS[prefix]) for prefix in ("", *prefixes.split())
    }


# These do not say whether they are by mass or by volume. They are by mass unless they meet one that is not.
BARE_SHARES = {"%": 1e-2, "permille": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
MILLI_OR_MEGA = "milli or mega"
UNIT_SIZES: dict[str, tuple[str, float]] = {
    **_prefixed("g", "mass", "p n u m k mega"),
    **_prefixed("mol", "moles", "p n u m c"),
    **_prefixed("l", "volume", "n u m d mega"),
    **_prefixed("m", "length", "m c"),
    **_prefixed("bq", "activity", "u m k mega giga"),
    **_prefixed("ci", "activity", "p n u", size=3.7e10),
    **{"t": ("mass", 1e6), "100g": ("mass", 100)},
    **{"cm3": ("volume", 1e-3), "dm3": ("volume", 1), "m3": ("volume", 1e3), "100ml": ("volume", 0.1)},
    **{"in": ("length", 0.0254), "ft": ("length", 0.3048)},
    **{"cm2": ("area", 1e-4), "m2": ("area", 1), "ha": ("area", 1e4), "km2": ("area", 1e6)},
    **{"us": ("conductance", 1e-6), "ms": ("conductance", 1e-3), "ds": ("conductance", 0.1)},
    "siemens": ("conductance", 1),
    **{share + by: ("mass/mass", size) for share, size in BARE_SHARES.items() for by in ("", "w")},
    **{f"{share}v": ("volume/volume", size) for share, size in BARE_SHARES.items()},
    "pptv": ("volume/volume", 1e-12),
    **{f"unclear{symbol}": (f"{MILLI_OR_MEGA} {symbol}", 1) for symbol in ("g", "bq")},
    # These convert to nothing else. A ppt is a part per thousand or per trillion.
    **{name: (name, 1) for name in ("degc", "degf", "ph", "ntu", "fnu", "ppt", "hpa", "db", "cfu", "mpn")},
    "%sat": ("saturation", 1),
}
# The symbols whose capitals count. They keep them until `CAPITALS` has been applied.
CASED_SYMBOL = re.compile(r"(\b(?:M[gG]|M[bB][qQ]|ML|M[23]|[mnuµμ]M)\b)")
# Patterns and what they stand for, applied in this order.
UNIT_SPELLINGS = {
    r"parts per million": "ppm",
    r"parts per billion": "ppb",
    r"per ?cent|pct": "%",
    r"‰|per mille?\b": "permille",
    r"^vol(?:ume)?[ .-]*(%|pp[mb])": r"\1v",
    r"^(?:wt|weight|mass|masse|gew)[ .-]*(%|pp[mb])": r"\1w",
    r"^(%|permille|pp[mbt])[ (-]*(?:v/v|vol/vol|(?:by )?vol(?:ume)?\b\.?|v\b)\)?": r"\1v",
    r"^(%|permille|pp[mb])[ (-]*(?:w/w|m/m|wt/wt|by (?:weight|mass))\)?": r"\1w",
    r"^%[ (]*[wm]/v\)?": "g/100ml",
    r"^% ?sat(?:uration)?\b": "%sat",
    r"pico-?(?=[a-z])": "p",
    r"deci-?(?=[a-z])": "d",
    r"becquerels?": "bq",
    r"curies?": "ci",
    r"tonnes?": "t",
    r"hectares?": "ha",
    r"mi[ck]ro-?(?=[a-z])|mc(?=g)": "u",
    r"milli-?(?=[a-z])": "m",
    r"nano-?(?=[a-z])": "n",
    r"[ck]enti-?(?=[a-z])": "c",
    r"kilo-?(?=[a-z])": "k",
    r"gram(?:me|mo|mi|m|o)?s?": "g",
    r"lit(?:er|re|ro)s?|\bltr?\b": "l",
    r"met(?:er|re|ro)s?": "m",
    r"cubic m|m cube|\bmc\b": "m3",
    r"square m\b": "m2",
    r"inch(?:es)?": "in",
    r"feet|foot": "ft",
    r"siemens|mhos?": "s",
    r"(?:°|deg(?:rees?)? ?)c(?:elsius)?\b|celsius": "degc",
    r"(?:°|deg(?:rees?)? ?)f(?:ahrenheit)?\b|fahrenheit": "degf",
    r"\b(?:kbe|ufc|kve)\b": "cfu",
    r"100 (?=ml|g)": "100",
    r" (?:per|par|pro|por) ": "/",
    r"[ .·*]+([km]?g|m?l|ha|mol|t)\^?-1|[ .·*]+([cdk]?m)\^?-(?:1|([23]))": r"/\1\2\3",
    r"\^": "",
    r" ?/ ?": "/",
    r"^s(?=/c?m\b)": "siemens",
}
# A capital M is mega only where that can be meant. No litre holds a tonne, so Mg/L and MG/L are milligrams.
CAPITALS = {
    r"^Mg(?=[^/]*/(?:ha|km2|m2|m3)\b)": "megag",
    r"^MG(?=[^/]*/(?:ha|km2)\b)": "unclearg",
    r"^(k?g)/Mg": r"\1/megag",
    r"^MBq": "megabq",
    r"^M[bB][qQ]": "unclearbq",
    r"^ML(?=/(?:ha|km2)\b)": "megal",
    r"^(kg|t)/ML": r"\1/megal",
    r"^[µμ]M(?![^/]*/)": "umol/l",
    r"^([mnu])M(?![^/]*/)": r"\1mol/l",
    r"^gbq": "gigabq",
}
# What may follow a unit, such as "dry weight" or "as N", tells what the amount refers to.
BASES = {
    "dry": Keywords("dry d_w dm d_s t_s t_m tr m_s s_s ps sec seco secco t_v ka"),
    "wet": Keywords("wet w_w fw fs fg fm vv fresh frais"),
    "sc": Keywords("sc stp 25_c"),
}
BASIS_FILLER = Keywords("as en als de come weight wt basis peso poids")
