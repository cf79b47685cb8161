<?xml version="1.0" encoding="UTF-8"?>
<!-- DataONE's search fields. Metacat looks for the start of the next line, character for character. -->
<schema name="dataone" version="1.5">
  <uniqueKey>id</uniqueKey>

  <!-- Solr's own -->
  <field name="_version_" type="long" indexed="true" stored="true"/>
  <field name="_root_" type="string" indexed="true" stored="false"/>
  <field name="_text_" type="text_general" indexed="true" stored="false" multiValued="true"/>

  <!-- System metadata -->
  <field name="id" type="string" indexed="true" stored="true" required="true"/>
  <field name="identifier" type="text_general" indexed="true" stored="true"/>
  <field name="sku" type="text_en_splitting_tight" indexed="true" stored="true"/>
  <field name="seriesId" type="string" indexed="true" stored="true"/>
  <field name="id_lc" type="keyword_case_insensitive" indexed="true" stored="false"/>
  <field name="seriesId_lc" type="keyword_case_insensitive" indexed="true" stored="false"/>
  <field name="fileName" type="string" indexed="true" stored="true"/>
  <field name="mediaType" type="string" indexed="true" stored="true"/>
  <field name="mediaTypeProperty" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="formatId" type="string" indexed="true" stored="true"/>
  <field name="formatType" type="string" indexed="true" stored="true"/>
  <field name="size" type="tlong" indexed="true" stored="true"/>
  <field name="checksum" type="string" indexed="true" stored="true"/>
  <field name="checksumAlgorithm" type="string" indexed="true" stored="true"/>
  <field name="submitter" type="string" indexed="true" stored="true"/>
  <field name="obsoletes" type="string" indexed="true" stored="true"/>
  <field name="obsoletedBy" type="string" indexed="true" stored="true"/>
  <field name="archived" type="boolean" indexed="true" stored="true"/>
  <field name="dateUploaded" type="date" indexed="true" stored="true"/>
  <field name="updateDate" type="date" indexed="true" stored="true"/>
  <field name="dateModified" type="date" indexed="true" stored="true"/>
  <field name="datasource" type="string" indexed="true" stored="true"/>
  <field name="authoritativeMN" type="string" indexed="true" stored="true"/>
  <field name="dataUrl" type="string" indexed="false" stored="true"/>

  <!-- Replication -->
  <field name="replicationAllowed" type="boolean" indexed="true" stored="true"/>
  <field name="numberReplicas" type="int" indexed="true" stored="true"/>
  <field name="preferredReplicationMN" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="blockedReplicationMN" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="replicaMN" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="replicationStatus" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="replicaVerifiedDate" type="date" indexed="true" stored="true" multiValued="true"/>

  <!-- Access. Metacat's filter on these is all that keeps private metadata out of search results -->
  <field name="isPublic" type="boolean" indexed="true" stored="true"/>
  <field name="rightsHolder" type="string" indexed="true" stored="true"/>
  <field name="readPermission" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="writePermission" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="changePermission" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Packages -->
  <field name="resourceMap" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="documents" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="isDocumentedBy" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="hasPart" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="isPartOf" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Provenance -->
  <field name="prov_wasDerivedFrom" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_wasGeneratedBy" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_wasInformedBy" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_used" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_generated" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_generatedByProgram" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_generatedByExecution" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_generatedByUser" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_usedByProgram" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_usedByExecution" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_usedByUser" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_wasExecutedByExecution" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_wasExecutedByUser" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_hasSources" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_hasDerivations" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="prov_instanceOfClass" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Description -->
  <field name="text" type="text_en_splitting" indexed="true" stored="true"/>
  <field name="title" type="text_general" indexed="true" stored="true"/>
  <field name="titlestr" type="string" indexed="true" stored="false"/>
  <field name="abstract" type="text_general" indexed="true" stored="true"/>
  <field name="purpose" type="text_general" indexed="true" stored="true"/>
  <field name="edition" type="text_general" indexed="true" stored="true"/>
  <field name="language" type="string" indexed="true" stored="true"/>
  <field name="fileID" type="string" indexed="true" stored="true"/>
  <field name="webUrl" type="string" indexed="false" stored="true" multiValued="true"/>
  <field name="ogcUrl" type="text_general" indexed="false" stored="true"/>
  <field name="geoform" type="string" indexed="true" stored="true"/>
  <field name="presentationCat" type="string" indexed="true" stored="true"/>
  <field name="keywords" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="keywordsText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="keyConcept" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="gcmdKeyword" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="project" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="projectText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="parameter" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="parameterText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="sensor" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="sensorText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="source" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="sourceText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="term" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="termText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="topic" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="topicText" type="text_general" indexed="true" stored="false" multiValued="true"/>

  <!-- People and organisations -->
  <field name="author" type="string" indexed="true" stored="true"/>
  <field name="authorGivenName" type="string" indexed="true" stored="true"/>
  <field name="authorSurName" type="string" indexed="true" stored="true"/>
  <field name="authorGivenNameSort" type="alphaOnlySort" indexed="true" stored="true"/>
  <field name="authorSurNameSort" type="alphaOnlySort" indexed="true" stored="true"/>
  <field name="authorLastName" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="origin" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="originText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="originator" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="originatorText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="investigator" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="investigatorText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="contactOrganization" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="contactOrganizationText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="relatedOrganizations" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Time -->
  <field name="pubDate" type="date_range" indexed="true" stored="true"/>
  <field name="datePublished" type="date_range" indexed="true" stored="true"/>
  <field name="beginDate" type="date" indexed="true" stored="true"/>
  <field name="endDate" type="date" indexed="true" stored="true"/>
  <field name="decade" type="string" indexed="true" stored="true"/>

  <!-- Place -->
  <field name="northBoundCoord" type="tfloat" indexed="true" stored="true"/>
  <field name="southBoundCoord" type="tfloat" indexed="true" stored="true"/>
  <field name="eastBoundCoord" type="tfloat" indexed="true" stored="true"/>
  <field name="westBoundCoord" type="tfloat" indexed="true" stored="true"/>
  <field name="noBoundingBox" type="string" indexed="true" stored="true"/>
  <field name="isSpatial" type="string" indexed="true" stored="true"/>
  <field name="namedLocation" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="placeKey" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="site" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="siteText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="LTERSite" type="string" indexed="true" stored="true"/>
  <field name="geohash_1" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_2" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_3" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_4" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_5" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_6" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_7" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_8" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="geohash_9" type="text_general" indexed="true" stored="true" multiValued="true"/>

  <!-- Taxa -->
  <field name="scientificName" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="kingdom" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="phylum" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="class" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="order" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="family" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="genus" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="species" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Attributes of data tables -->
  <field name="attribute" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="attributeName" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="attributeLabel" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="attributeDescription" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <field name="attributeUnit" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Funding and licences -->
  <field name="funding" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="fundingText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="funderName" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="funderIdentifier" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="awardNumber" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="awardTitle" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="licenseName" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="licenseNameText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="licenseDescription" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="licenseDescriptionText" type="text_general" indexed="true" stored="false" multiValued="true"/>
  <field name="licenseUrl" type="string" indexed="false" stored="true" multiValued="true"/>

  <!-- Semantic annotations -->
  <field name="sem_annotation" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="sem_annotated_by" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="sem_annotates" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="sem_comment" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Services -->
  <field name="isService" type="boolean" indexed="true" stored="true" default="false"/>
  <field name="serviceTitle" type="text_general" indexed="true" stored="true"/>
  <field name="serviceDescription" type="text_general" indexed="true" stored="true"/>
  <field name="serviceType" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="serviceCoupling" type="string" indexed="true" stored="true" default="false"/>
  <field name="serviceEndpoint" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="serviceInput" type="string" indexed="true" stored="true" multiValued="true"/>
  <field name="serviceOutput" type="string" indexed="true" stored="true" multiValued="true"/>

  <!-- Portals and collections -->
  <field name="label" type="text_case_insensitive" indexed="true" stored="true"/>
  <field name="logo" type="string" indexed="true" stored="true"/>
  <field name="collectionQuery" type="string" indexed="true" stored="true"/>

  <!-- Fields by suffix. d1index keeps its bookkeeping in *_b, *_s and *_sm. -->
  <dynamicField name="*_b" type="boolean" indexed="true" stored="true"/>
  <dynamicField name="*_bm" type="boolean" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_bs" type="boolean" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_c" type="currency" indexed="true" stored="true"/>
  <dynamicField name="*_dt" type="date" indexed="true" stored="true"/>
  <dynamicField name="*_tdt" type="date" indexed="true" stored="true"/>
  <dynamicField name="*_dtm" type="date" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_dts" type="date" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_d" type="double" indexed="true" stored="true"/>
  <dynamicField name="*_ds" type="double" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_f" type="float" indexed="true" stored="true"/>
  <dynamicField name="*_fs" type="float" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="ignored_*" type="ignored" indexed="false" stored="false" multiValued="true"/>
  <dynamicField name="*_i" type="int" indexed="true" stored="true"/>
  <dynamicField name="*_is" type="int" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_p" type="location" indexed="true" stored="true"/>
  <dynamicField name="*_l" type="long" indexed="true" stored="true"/>
  <dynamicField name="*_l_ns" type="long" indexed="true" stored="true"/>
  <dynamicField name="*_ls" type="long" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="random_*" type="random" indexed="true" stored="true"/>
  <dynamicField name="*_s" type="string" indexed="true" stored="true"/>
  <dynamicField name="*_s_ns" type="string" indexed="true" stored="true"/>
  <dynamicField name="*_sm" type="string" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_ss" type="string" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_td" type="tdouble" indexed="true" stored="true"/>
  <dynamicField name="*_dm" type="tdouble" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_coordinate" type="tdouble" indexed="true" stored="false"/>
  <dynamicField name="*_en" type="text_en" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_t" type="text_general" indexed="true" stored="true"/>
  <dynamicField name="*_tm" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_txt" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="attr_*" type="text_general" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_tf" type="tfloat" indexed="true" stored="true"/>
  <dynamicField name="*_fm" type="tfloat" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_ti" type="tint" indexed="true" stored="true"/>
  <dynamicField name="*_im" type="tint" indexed="true" stored="true" multiValued="true"/>
  <dynamicField name="*_tl" type="tlong" indexed="true" stored="true"/>
  <dynamicField name="*_lm" type="tlong" indexed="true" stored="true" multiValued="true"/>

  <!-- Solr fills these targets. A client must not send them. -->
  <copyField source="id" dest="identifier"/>
  <copyField source="id" dest="sku"/>
  <copyField source="id" dest="id_lc"/>
  <copyField source="seriesId" dest="seriesId_lc"/>
  <copyField source="pubDate" dest="datePublished"/>
  <copyField source="dateUploaded" dest="updateDate"/>
  <copyField source="title" dest="titlestr"/>
  <copyField source="origin" dest="originText"/>
  <copyField source="origin" dest="originatorText"/>
  <copyField source="project" dest="projectText"/>
  <copyField source="funding" dest="fundingText"/>
  <copyField source="site" dest="siteText"/>
  <copyField source="parameter" dest="parameterText"/>
  <copyField source="sensor" dest="sensorText"/>
  <copyField source="source" dest="sourceText"/>
  <copyField source="term" dest="termText"/>
  <copyField source="topic" dest="topicText"/>
  <copyField source="investigator" dest="investigatorText"/>
  <copyField source="keywords" dest="keywordsText"/>
  <copyField source="contactOrganization" dest="contactOrganizationText"/>
  <copyField source="*" dest="_text_"/>

  <!-- Exact values -->
  <fieldType name="string" class="solr.StrField" sortMissingLast="true"/>
  <fieldType name="boolean" class="solr.BoolField" sortMissingLast="true"/>
  <fieldType name="int" class="solr.IntPointField" docValues="true"/>
  <fieldType name="tint" class="solr.IntPointField" docValues="true"/>
  <fieldType name="long" class="solr.LongPointField" docValues="true"/>
  <fieldType name="tlong" class="solr.LongPointField" docValues="true"/>
  <fieldType name="float" class="solr.FloatPointField" docValues="true"/>
  <fieldType name="tfloat" class="solr.FloatPointField" docValues="true"/>
  <fieldType name="double" class="solr.DoublePointField" docValues="true"/>
  <fieldType name="tdouble" class="solr.DoublePointField" docValues="true"/>
  <fieldType name="date" class="solr.DatePointField" docValues="true"/>
  <fieldType name="date_range" class="solr.DateRangeField"/>
  <fieldType name="location" class="solr.LatLonPointSpatialField" docValues="true"/>
  <fieldType name="currency" class="solr.CurrencyFieldType" defaultCurrency="USD" currencyConfig="currency.xml"
             amountLongSuffix="_l_ns" codeStrSuffix="_s_ns"/>
  <fieldType name="random" class="solr.RandomSortField"/>
  <fieldType name="ignored" class="solr.StrField" indexed="false" stored="false" multiValued="true"/>

  <!-- Words in any language, not stemmed -->
  <fieldType name="text_general" class="solr.TextField" positionIncrementGap="100">
    <analyzer type="index">
      <tokenizer name="standard"/>
      <filter name="stop" words="stopwords.txt" ignoreCase="true"/>
      <filter name="lowercase"/>
    </analyzer>
    <analyzer type="query">
      <tokenizer name="standard"/>
      <filter name="stop" words="stopwords.txt" ignoreCase="true"/>
      <filter name="synonymGraph" synonyms="synonyms.txt" ignoreCase="true" expand="true"/>
      <filter name="lowercase"/>
    </analyzer>
  </fieldType>

  <!-- Whole identifiers, for searches that ignore case -->
  <fieldType name="keyword_case_insensitive" class="solr.TextField" sortMissingLast="true" omitNorms="true">
    <analyzer>
      <tokenizer name="keyword"/>
      <filter name="lowercase"/>
    </analyzer>
  </fieldType>

  <!-- Portal labels -->
  <fieldType name="text_case_insensitive" class="solr.TextField" positionIncrementGap="100">
    <analyzer>
      <tokenizer name="whitespace"/>
      <filter name="lowercase"/>
    </analyzer>
  </fieldType>

  <!-- English prose. A stop filter that names no file uses Lucene's English list. -->
  <fieldType name="text_en" class="solr.TextField" positionIncrementGap="100">
    <analyzer type="index">
      <tokenizer name="standard"/>
      <filter name="stop" ignoreCase="true"/>
      <filter name="lowercase"/>
      <filter name="englishPossessive"/>
      <filter name="keywordMarker" protected="protwords.txt"/>
      <filter name="porterStem"/>
    </analyzer>
    <analyzer type="query">
      <tokenizer name="standard"/>
      <filter name="synonymGraph" synonyms="synonyms.txt" ignoreCase="true" expand="true"/>
      <filter name="stop" ignoreCase="true"/>
      <filter name="lowercase"/>
      <filter name="englishPossessive"/>
      <filter name="keywordMarker" protected="protwords.txt"/>
      <filter name="porterStem"/>
    </analyzer>
  </fieldType>

  <!-- The full text: "SeaIce" and "sea-ice" are found by "sea ice" and by "seaice" -->
  <fieldType name="text_en_splitting" class="solr.TextField" positionIncrementGap="100"
             autoGeneratePhraseQueries="true">
    <analyzer type="index">
      <tokenizer name="whitespace"/>
      <filter name="stop" ignoreCase="true"/>
      <filter name="wordDelimiterGraph" generateWordParts="1" generateNumberParts="1" catenateWords="1"
              catenateNumbers="1" splitOnCaseChange="1" splitOnNumerics="0"/>
      <filter name="flattenGraph"/>
      <filter name="lowercase"/>
      <filter name="keywordMarker" protected="protwords.txt"/>
      <filter name="porterStem"/>
      <filter name="reversedWildcard" withOriginal="true"/>
    </analyzer>
    <analyzer type="query">
      <tokenizer name="whitespace"/>
      <filter name="synonymGraph" synonyms="synonyms.txt" ignoreCase="true" expand="true"/>
      <filter name="stop" ignoreCase="true"/>
      <filter name="wordDelimiterGraph" generateWordParts="1" generateNumberParts="1" catenateWords="0"
              catenateNumbers="0" splitOnCaseChange="1" splitOnNumerics="1"/>
      <filter name="lowercase"/>
      <filter name="keywordMarker" protected="protwords.txt"/>
      <filter name="porterStem"/>
    </analyzer>
  </fieldType>

  <!-- Identifiers, found with or without their punctuation -->
  <fieldType name="text_en_splitting_tight" class="solr.TextField" positionIncrementGap="100"
             autoGeneratePhraseQueries="true">
    <analyzer type="index">
      <tokenizer name="whitespace"/>
      <filter name="synonymGraph" synonyms="synonyms.txt" ignoreCase="true" expand="false"/>
      <filter name="stop" ignoreCase="true"/>
      <filter name="wordDelimiterGraph" generateWordParts="0" generateNumberParts="0" catenateWords="1"
              catenateNumbers="1"/>
      <filter name="lowercase"/>
      <filter name="keywordMarker" protected="protwords.txt"/>
      <filter name="englishMinimalStem"/>
      <filter name="removeDuplicates"/>
      <filter name="flattenGraph"/>
    </analyzer>
    <analyzer type="query">
      <tokenizer name="whitespace"/>
      <filter name="synonymGraph" synonyms="synonyms.txt" ignoreCase="true" expand="false"/>
      <filter name="stop" ignoreCase="true"/>
      <filter name="wordDelimiterGraph" generateWordParts="0" generateNumberParts="0" catenateWords="1"
              catenateNumbers="1"/>
      <filter name="lowercase"/>
      <filter name="keywordMarker" protected="protwords.txt"/>
      <filter name="englishMinimalStem"/>
      <filter name="removeDuplicates"/>
    </analyzer>
  </fieldType>

  <!-- Sort keys for names -->
  <fieldType name="alphaOnlySort" class="solr.TextField" sortMissingLast="true" omitNorms="true">
    <analyzer>
      <tokenizer name="keyword"/>
      <filter name="lowercase"/>
      <filter name="patternReplace" pattern="[^a-z]" replacement="" replace="all"/>
    </analyzer>
  </fieldType>
</schema>
